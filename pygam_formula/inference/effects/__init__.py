"""What terms and covariates do: partial effects, derivatives and differences, with their bands."""
