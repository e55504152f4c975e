"""Studies of the methods themselves: calibration, estimators and planning."""
