"""Fragilities, their families and units, damage-state logic and dependence."""
