"""Ways to draw from a posterior. None knows a model by name."""
