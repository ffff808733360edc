"""Families of one linear predictor with parameters of their own, such as the negative binomial's θ."""
