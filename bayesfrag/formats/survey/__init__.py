"""Damage surveys with positions, recording stations, and ShakeMaps."""
