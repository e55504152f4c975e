"""What drives a result, what is uncertain in it, and which design or inspection is worth more."""
