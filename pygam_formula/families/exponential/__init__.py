"""The exponential families, each defined by its variance function and deviance."""
