"""Backfitting and its smoothers; sparse and partially linear models."""
