"""The random coefficient model, and the EM that fits its mixture."""

from .model import MixtureDetails, RandomCoefficients

__all__ = ["MixtureDetails", "RandomCoefficients"]
