"""The effects and plots that every fitted model offers."""

from __future__ import annotations

from pygam_formula.model_base import BaseModel


class EffectsModel(BaseModel):
    """A fitted model with its effects and plots."""
