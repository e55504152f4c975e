"""Hazard, rates, loss, red tags, risk matrices and sensitivity."""
