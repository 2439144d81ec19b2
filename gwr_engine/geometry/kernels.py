"""Kernels: weights as functions of distance over bandwidth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# The k-th neighbour, and all that tie with it, lie just inside an adaptive radius.
ADAPTIVE_MARGIN = 1 + 1e-7
# Stands for a radius of 0, so that coincident observations get weight 1 and no others any.
TINY_RADIUS = 1e-100
# exp() is slow where its result is subnormal.
_LOWEST_EXPONENT = -200.0


@dataclass(frozen=True)
class Kernel:
    """``reach`` is the u = d/h beyond which weights are ignored.

    A compact kernel is the polynomial ``sum(c * u**(power * i))`` over ``polynomial``.
    """

    name: str
    reach: float
    rough_reach: float
    power: int = 0
    polynomial: tuple[float, ...] = ()

    @property
    def compact(self) -> bool:
        return bool(self.polynomial)

    def weigh(self, u2: np.ndarray) -> np.ndarray:
        """Turn u² into weights, in place."""
        if self.name == "boxcar":
            return np.less(u2, 1.0, out=u2)
        if self.compact:
            if self.name == "tricube":
                u2 *= np.sqrt(u2)
            np.subtract(1.0, u2, out=u2)
            np.maximum(u2, 0.0, out=u2)
            u2 *= u2 if self.name == "bisquare" else u2 * u2
            return u2
        if self.name == "gaussian":
            u2 *= -0.5
        else:
            np.negative(np.sqrt(u2, out=u2), out=u2)
        return np.exp(np.maximum(u2, _LOWEST_EXPONENT, out=u2), out=u2)

    def cubic_error(self, near: np.ndarray, far: np.ndarray, half: np.ndarray) -> np.ndarray:
        """About how far cubic polynomials miss the weights in a cell, as a root mean square.

        Its distance is from ``near`` to ``far`` and its side twice ``half``, in bandwidths. The
        terms come from the fourth derivative, and from the kinks at the centre and the edge.
        """
        square = half * half
        if self.name == "bisquare":
            return square * (0.5 * square + 0.1 * (far > 1))
        if self.name == "tricube":
            return square * half * (4 * half + 0.4)
        if self.name == "gaussian":
            bend = 3 + np.square(near * near)
        else:
            closest = np.maximum(near, half + 1e-9)
            bend = 1 + 10 / (closest * closest * closest)
        return 0.008 * square * square * bend * self.weigh(near * near)


# The endless kernels stop at a weight of 1e-14, or of 1e-4 while the search scans roughly.
KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("bisquare", 1.0, 1.0, 2, (1.0, -2.0, 1.0)),
        Kernel("gaussian", 8.03, 4.3),
        Kernel("exponential", 32.3, 9.3),
        Kernel("tricube", 1.0, 1.0, 3, (1.0, -3.0, 3.0, -1.0)),
        Kernel("boxcar", 1.0, 1.0, 1, (1.0,)),
    )
}


@dataclass(frozen=True)
class Weighting:
    """A kernel with its bandwidth: a neighbour count if ``adaptive``, else a distance."""

    kernel: Kernel
    adaptive: bool
    bandwidth: float
