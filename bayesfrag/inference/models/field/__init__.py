"""Fragility curves and the field of shaking, learned together from a damage survey."""
