"""Specs and data to fitted terms, which evaluate themselves on any rows."""
