"""Quantile regression: the calibration of the smoothed pinball loss, and the fits that it takes."""
