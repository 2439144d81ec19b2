"""Whether a fit's data are what it assumes, and which setting mends each fault."""

from .check import Check
from .errors import check_fit

__all__ = ["Check", "check_fit"]
