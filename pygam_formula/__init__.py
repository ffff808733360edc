"""Generalized additive models with mgcv's formulas and mgcv's numbers."""
