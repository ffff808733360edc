"""Predictions, tests, summaries, checks and effects, all as tables."""
