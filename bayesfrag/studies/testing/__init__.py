"""What to test next: the expected narrowing of a result by programmes of tests and surveys."""
