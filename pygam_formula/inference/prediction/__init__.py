"""Predictions for any rows, with their standard errors, intervals and posterior draws."""
