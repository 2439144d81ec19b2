"""The scales on which a Gaussian y can be modelled, and the ways back to its own units."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...base.errors import refuse_rows

# Keeps a wild extrapolation finite, also as a 32-bit float and when it is squared.
_MOST_EXPONENT = 80.0


class Scale:
    """y as it is. A ``value`` is on the scale, and so are its errors."""

    name = "identity"

    def allows(self, y: np.ndarray) -> np.ndarray:
        return np.ones(len(y), dtype=bool)

    def check(self, y: np.ndarray) -> None:
        """Refuses values that have no place on the scale."""

    def of(self, y: np.ndarray) -> np.ndarray:
        return y

    def back(self, value: np.ndarray) -> np.ndarray:
        return value

    def log_slopes(self, y: np.ndarray) -> np.ndarray:
        """Their sum is the log Jacobian, which turns a likelihood on the scale into one of y."""
        return np.zeros(len(y))

    def smeared(self, value: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The mean of y, if each of the sorted ``errors`` is as likely to be added."""
        return value + errors.mean()

    def normal_mean(self, value: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The mean of y under a normal error."""
        return value

    def deviation(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The standard deviation of a y with that mean, under a normal error."""
        return np.sqrt(variance)


class _Logarithm(Scale):
    name = "log"

    def allows(self, y: np.ndarray) -> np.ndarray:
        return y > 0

    def check(self, y: np.ndarray) -> None:
        choices = (
            "Model its square root or the value as it is, choose the Poisson family for counts"
        )
        if y.min() < 0:
            choices = "Model it as it is"
        refuse_rows(
            y <= 0,
            f"the dependent variable is 0 or negative, which has no logarithm; so are "
            f"{(y <= 0).sum():,} of the {len(y):,} values. {choices}, or leave those out.",
        )

    def of(self, y: np.ndarray) -> np.ndarray:
        return np.log(y)

    def back(self, value: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(value, _MOST_EXPONENT))

    def log_slopes(self, y: np.ndarray) -> np.ndarray:
        return -np.log(y)

    def smeared(self, value: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return self.back(value + special.logsumexp(errors) - np.log(len(errors)))

    def normal_mean(self, value: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return self.back(value + variance / 2)

    def deviation(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return mean * np.sqrt(np.expm1(np.minimum(variance, _MOST_EXPONENT)))


class _SquareRoot(Scale):
    """A negative root stands for 0."""

    name = "sqrt"

    def allows(self, y: np.ndarray) -> np.ndarray:
        return y >= 0

    def check(self, y: np.ndarray) -> None:
        refuse_rows(
            y < 0,
            f"the dependent variable is negative, which has no square root; so are "
            f"{(y < 0).sum():,} of the {len(y):,} values. Model it as it is, or leave those out.",
        )

    def of(self, y: np.ndarray) -> np.ndarray:
        return np.sqrt(y)

    def back(self, value: np.ndarray) -> np.ndarray:
        return np.square(np.maximum(value, 0.0))

    def log_slopes(self, y: np.ndarray) -> np.ndarray:
        # The slope at 0 is infinite. This is its mean up to half the smallest other value.
        return -np.log(2 * np.sqrt(np.maximum(y, y[y > 0].min(initial=np.inf) / 8)))

    def smeared(self, value: np.ndarray, errors: np.ndarray) -> np.ndarray:
        first = np.searchsorted(errors, -np.nan_to_num(value))
        count, total, squares = (
            np.r_[np.cumsum(errors[::-1] ** power)[::-1], 0.0][first] for power in (0, 1, 2)
        )
        return np.maximum(count * value**2 + 2 * total * value + squares, 0.0) / len(errors)

    def normal_mean(self, value: np.ndarray, variance: np.ndarray) -> np.ndarray:
        deviation = np.sqrt(variance) + 1e-150
        z = (value / deviation).clip(-40, 40)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        return np.maximum((value**2 + variance) * special.ndtr(z) + value * deviation * density, 0)

    def deviation(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        # For a mean below the variance, much of y is at 0, and this is a rough figure.
        return np.sqrt(2 * variance * np.maximum(2 * mean - variance, mean))


AS_IT_IS, LOGARITHM, SQUARE_ROOT = Scale(), _Logarithm(), _SquareRoot()
# From the mildest to the strongest.
SCALES = {scale.name: scale for scale in (AS_IT_IS, SQUARE_ROOT, LOGARITHM)}
