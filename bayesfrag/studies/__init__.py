"""Whole runs: study files, calibration, portfolios and recovery."""
