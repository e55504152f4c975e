"""The models: each one's likelihood in NumPy, and its PyMC form."""
