"""Smoothness selection: REML, GCV and the other criteria, and the search for their minimum."""
