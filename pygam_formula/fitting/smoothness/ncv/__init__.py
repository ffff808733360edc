"""Neighbourhood cross-validation (Wood 2024): each row is predicted from a fit that leaves out its neighbours."""
