"""Correlated errors: nlme's correlation structures, and the whitening that takes each one out."""
