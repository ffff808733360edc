"""Families for censored responses, each of which is known only to lie between two limits."""
