"""Hazard curves, and the annual rates of failure and of loss that follow from them."""
