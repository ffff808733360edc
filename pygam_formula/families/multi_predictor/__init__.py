"""Families with several linear predictors, such as one for the location and one for the scale."""
