"""Tests of terms, and comparisons of models."""
