"""Choosing a local model's variables, step by step."""

from .selecting import Selection, select_variables
from .steps import Trial

__all__ = ["Selection", "Trial", "select_variables"]
