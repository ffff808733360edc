"""Marginal means, contrasts and slopes: set columns of the data, predict, and average over the rows."""
