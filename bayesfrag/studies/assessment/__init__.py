"""A study file, run from fits to annual risk."""
