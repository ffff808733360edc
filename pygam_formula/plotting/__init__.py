"""Draws the tables that inference makes. No other folder imports matplotlib."""
