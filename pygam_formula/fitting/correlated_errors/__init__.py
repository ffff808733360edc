"""Fitting with correlated errors: generalised least squares, and PQL for the other families."""
