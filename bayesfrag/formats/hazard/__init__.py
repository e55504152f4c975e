"""Hazard curves, in each layout that people download."""
