"""Scatterplot smoothers, one per file, behind the interface in base.py."""
