"""Draws the tables of inference. The only importer of matplotlib."""
