"""The bandwidth search: a coarse grid over the whole range, then fine scores near its minima.

Criterion curves are jagged, so a search that assumes one minimum stops at the wrong one.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from ..base.errors import GWRError
from ..base.runner import Runner
from .criteria import gain
from .record import AS_GOOD, Search
from .screening import sure_losses

_STRETCH = math.sqrt(2)
# A minimum this near the end of a stretch may have a better one just outside.
_EDGE = 1.12
# From this many observations, a parabola through three bandwidths this far apart finds the
# minimum to within the window.
_SMOOTH_FROM, _PACE, _WINDOW = 20_000, 2**0.25, 1.035
# From this many neighbours, exact scores by halving cost less than those of the window.
_WIDE = 1000
# As a share of n, on the scale of AICc: beyond a rise of this much, the curve is not followed.
_HOPELESS = 0.015


class Scorer(ABC):
    """A model's criterion as a function of bandwidth: lower is better, infinite is unusable."""

    criterion: str
    adaptive: bool
    smooth: bool
    n: int
    may_approximate = False

    @abstractmethod
    def coarse_score(self, bandwidth: float, runner: Runner) -> tuple[float, bool]:
        """A score good enough to rule out distant scales, and whether it is exact."""

    @abstractmethod
    def prepare_near(self, bandwidth: float) -> bool:
        """Prepare for fine scores near this bandwidth. Returns whether that will be exact."""

    @abstractmethod
    def fine_scores(self, bandwidths: Sequence[float], runner: Runner) -> Sequence[float]: ...

    @abstractmethod
    def relative_cost(self, bandwidths: Sequence[float]) -> float:
        """What ``fine_scores`` would take, as a share of what is affordable. It uses no clock."""

    def sampled(self, bandwidths: Sequence[float], runner: Runner) -> np.ndarray | None:
        """Rough scores as (bandwidths, samples of locations); None if sampling gains nothing."""
        return None

    def approximate_score(self, bandwidth: float, near: float, runner: Runner) -> float:
        """A quick score that changes smoothly among bandwidths ``near`` one."""
        return self.fine_scores([bandwidth], runner)[0]

    def has_dear_neighbours(self, bandwidth: float) -> bool:
        """Whether exact scores there must find many paths, which approximate ones need not."""
        return False

    @property
    def units(self) -> int:
        """The pieces of evidence behind a score."""
        return self.n

    @property
    def sweeps(self) -> bool:
        """Whether ``fine_scores`` scores a short run of bandwidths for about the cost of two."""
        return False

    @property
    def interpolates(self) -> bool:
        """Whether a sweep solves only some of its bandwidths, which makes a long one cheap."""
        return False

    @property
    def is_approximate(self) -> bool:
        """Whether ``fine_scores`` is approximate, and a parabola may replace the last steps."""
        return False


def no_usable_bandwidth(lower: float, upper: float) -> GWRError:
    return GWRError(
        f"No bandwidth from {lower:g} to {upper:g} gives a usable fit: the model needs about as "
        "many parameters as there are observations, or too few neighbours inform its terms. Raise "
        "the largest bandwidth, use fewer variables, or add observations."
    )


def _rounded(score: float) -> float:
    """Scores that differ by rounding error alone are a tie."""
    return float(f"{score:.12g}")


def _falls(scores: dict[float, float], old: float, new: float) -> bool:
    return _rounded(scores[new]) < _rounded(scores[old])


def _lowest_point(sizes: Sequence[float], scores: np.ndarray) -> float | None:
    """Of the parabola through three scores, over the logarithm of the bandwidth."""
    if len(set(sizes)) < 3 or not np.isfinite(scores).all():
        return None
    bend, slope, _ = np.polyfit(np.log(np.divide(sizes, sizes[1])), scores - scores[1], 2)
    return sizes[1] * math.exp(-slope / (2 * bend)) if bend > 0 else None


class _Searcher:
    def __init__(self, scorer: Scorer, lower: float, upper: float) -> None:
        self.scorer, self.lower, self.upper = scorer, lower, upper
        self.coarse: dict[float, tuple[float, bool]] = {}
        self.fine: dict[float, float] = {}
        self.exact = True
        self._samples: dict[float, np.ndarray] = {}
        self._guessed: set[float] = set()
        self._margin = 3 + 0.02 * math.sqrt(scorer.n)
        scorer.prepare_near(lower)
        # A wide sweep follows, which makes up for a rougher scan.
        self._trusts_grid = scorer.interpolates and scorer.n < _SMOOTH_FROM

    def snap(self, bandwidth: float) -> float:
        bandwidth = min(max(bandwidth, self.lower), self.upper)
        return round(bandwidth) if self.scorer.adaptive else float(f"{bandwidth:.12g}")

    def geometric(self, low: float, high: float, count: int) -> list[float]:
        return sorted({self.snap(value) for value in np.geomspace(low, high, count)})

    def scan(self, runner: Runner) -> list[float]:
        """Score the coarse grid, and return the bandwidths worth refining, best first."""
        stage = runner.stages(grid=8, midpoints=0 if self._trusts_grid else 2)
        octaves = math.log2(self.upper / self.lower)
        grid = self.geometric(self.lower, self.upper, math.ceil(octaves) + 1)
        finer = self.geometric(self.lower, self.upper, math.ceil(4 * octaves) + 1)
        self._score_coarsely(finer if self.scorer.relative_cost(finer) < 0.3 else grid, stage.grid)
        if self._trusts_grid:
            return [self._lowest_near(size) for size in self._minima()]
        between = [
            math.sqrt(size * other) for size in self._minima() for other in self._beside(size)
        ]
        self._score_coarsely([self.snap(value) for value in between], stage.midpoints)
        return self._minima()

    def _lowest_near(self, dip: float) -> float:
        sizes = self._beside(dip)
        vertex = _lowest_point(sizes, np.array([self.coarse[size][0] for size in sizes]))
        return dip if vertex is None else self.snap(vertex)

    def _beside(self, size: float) -> list[float]:
        """That bandwidth of the grid, between those next to it."""
        grid = sorted(self.coarse)
        at = grid.index(size)
        return grid[max(at - 1, 0) : at + 2]

    def _score_coarsely(self, grid: list[float], runner: Runner) -> None:
        stage = runner.stages(samples=1, contenders=2)
        new = sorted(set(grid) - set(self.coarse))
        leader, losses = self._screen(new, stage.samples)
        losses |= self._score_outwards(
            [size for size in new if size not in losses], leader, stage.contenders
        )
        lead, is_cv = self.coarse.get(leader, (math.inf,))[0], self.scorer.criterion == "cv"
        for size, loss in losses.items():
            guess = lead * math.exp(loss / self.scorer.n) if is_cv else lead + loss
            self.coarse[size] = (guess, False)
        self._guessed |= set(losses)
        # A sample can mislead, so no dip may rest on a guess.
        while doubtful := self._guesses_beside(self._minima() or list(self._guessed)):
            likeliest = min(doubtful, key=lambda size: self.coarse[size][0])
            self._guessed.remove(likeliest)
            self.coarse[likeliest] = self.scorer.coarse_score(likeliest, stage.contenders)

    def _score_outwards(
        self, contenders: list[float], leader: float, runner: Runner
    ) -> dict[float, float]:
        """From the sample's leader. Returns the losses of those that lie beyond a hopeless one."""
        if not (self._trusts_grid and leader in contenders):
            for size, step in runner.each(contenders):
                self.coarse[size] = self.scorer.coarse_score(size, step)
            return {}
        scores: dict[float, float] = {}
        at, losses = contenders.index(leader), {}
        sides = [contenders[at::-1], contenders[at:]]
        sides.sort(key=lambda side: self._samples[side[:2][-1]].mean())
        pairs = [(leader, leader), *(pair for side in sides for pair in zip(side, side[1:]))]
        for (inner, size), step in runner.each(pairs):
            if scores and scores[inner] > min(scores.values()) + _HOPELESS * self.scorer.n:
                rise = self._samples[size].mean() - self._samples[inner].mean()
                scores[size] = scores[inner] + (rise if rise > 0 else 0.0)
                losses[size] = scores[size] - scores[leader]
            else:
                self.coarse[size] = self.scorer.coarse_score(size, step)
                scores[size] = float(self._like_aicc(np.array(self.coarse[size][0])))
        return losses

    def _guesses_beside(self, dips: list[float]) -> list[float]:
        """A dip with dear neighbours is walked from by approximate scores, and needs none."""
        walked = [dip for dip in dips if self.scorer.has_dear_neighbours(dip)]
        beside = {size for dip in dips if dip not in walked for size in self._beside(dip)}
        return sorted({*beside, *walked} & self._guessed)

    def _screen(self, grid: list[float], runner: Runner) -> tuple[float, dict[float, float]]:
        """The bandwidth that leads on a sample, and how far behind it those lie that cannot win."""
        samples = self.scorer.sampled(grid, runner) if grid else None
        if samples is None:
            return math.nan, {}
        table = self._like_aicc(samples)
        self._samples.update(zip(grid, table))
        leader = min(self._samples, key=lambda size: self._samples[size].mean())
        losses = sure_losses(table, self._samples[leader], self._margin)
        if self.scorer.has_dear_neighbours(leader):  # the walk from it will try the one below
            below = [at for at, size in enumerate(grid) if size < leader][-1:]
            losses[below] = (table[below] - self._samples[leader]).mean(axis=1)
        return leader, {size: loss for size, loss in zip(grid, losses) if not np.isnan(loss)}

    def _like_aicc(self, scores: np.ndarray) -> np.ndarray:
        if self.scorer.criterion == "cv":
            return self.scorer.n * np.log(np.maximum(scores, 1e-300))
        return scores

    def _minima(self) -> list[float]:
        grid = sorted(self.coarse)
        scores = np.array([self.coarse[size][0] for size in grid])
        if not np.isfinite(scores).any():
            return []
        scores = self._like_aicc(scores)
        padded = np.r_[np.inf, scores, np.inf]
        lowest = (scores <= padded[:-2]) & (scores <= padded[2:])
        rivals = lowest & (scores <= scores.min() + self._margin)
        ranked = sorted(np.flatnonzero(rivals), key=lambda at: (_rounded(float(scores[at])), -at))
        return [grid[at] for at in ranked[:3]]

    def score(self, bandwidths: Sequence[float], runner: Runner) -> None:
        for bandwidth in bandwidths:
            if self.exact and self.coarse.get(bandwidth, (0, False))[1]:
                self.fine[bandwidth] = self.coarse[bandwidth][0]
        new = [bandwidth for bandwidth in bandwidths if bandwidth not in self.fine]
        if new:
            self.fine.update(zip(new, self.scorer.fine_scores(new, runner)))

    def best(self, low: float = 0, high: float = math.inf) -> float:
        """The wider bandwidth wins a tie: it is the simpler model."""
        inside = (bandwidth for bandwidth in self.fine if low <= bandwidth <= high)
        return min(inside, key=lambda bandwidth: (_rounded(self.fine[bandwidth]), -bandwidth))

    def _improves(self, new: float, old: float) -> bool:
        """A walk along a level stretch would go on to the end of the range."""
        return _falls(self.fine, old, new)

    def _grid(self, low: float, high: float) -> Sequence[float]:
        if self.scorer.adaptive:
            return range(int(low), int(high) + 1)
        return self.geometric(low, high, 17 if self.scorer.smooth else 129)

    def refine(self, centre: float, runner: Runner) -> None:
        """Close in until the whole stretch is affordable, or is too short to matter."""
        step, evaluations = _STRETCH, runner.open_ended(passes=4)
        if self._refine_by_parabola(centre, evaluations):
            return
        while True:
            low, high = self.snap(centre / step), self.snap(centre * step)
            if (
                self.scorer.relative_cost(self._grid(low, high)) <= 1
                or high - low <= 2 * self._unit
            ):
                self._cover(low, high, step, runner)
                return
            self.score([low, centre, high], evaluations)
            best = self.best(low, high)
            if self._improves(best, centre) and self.lower < best < self.upper:
                centre = best
                continue
            centre = best
            if not self.scorer.adaptive and self.scorer.smooth and step < _STRETCH:
                self._polish(low, high, runner)
                return
            if step < (1.008 if self.exact else 1.03):
                return
            step = math.sqrt(step)

    def _refine_by_parabola(self, centre: float, runner: Runner) -> bool:
        """On a large layer the curve is smooth. Returns False if this way does not suit."""
        scorer = self.scorer
        stretch = self._grid(self.snap(centre / _STRETCH), self.snap(centre * _STRETCH))
        if scorer.is_approximate:
            vertex = self._vertex(
                centre, self.fine, lambda size: scorer.fine_scores([size], runner)[0]
            )
            self.score([vertex], runner)
            return True
        is_nearly_global = scorer.may_approximate and centre >= scorer.n / 2
        is_smooth = scorer.n >= _SMOOTH_FROM and (scorer.may_approximate or centre < _WIDE)
        suits = scorer.sweeps and (is_nearly_global or is_smooth)
        saves_paths = scorer.sweeps and scorer.has_dear_neighbours(centre)
        if not saves_paths and (not suits or scorer.relative_cost(stretch) <= 1):
            return False
        approximate: dict[float, float] = {}
        vertex = self._vertex(
            centre, approximate, lambda size: scorer.approximate_score(size, centre, runner)
        )
        self.coarse = {size: (score, False) for size, score in approximate.items()} | self.coarse
        if is_nearly_global:  # one neighbour more or less then changes too little to try each
            self.score([vertex], runner)
        else:
            window = (self.snap(vertex / _WINDOW), self.snap(vertex * _WINDOW))
            self._cover(*window, _WINDOW**0.7, runner)
        return True

    def _vertex(
        self, centre: float, scores: dict[float, float], score: Callable[[float], float]
    ) -> float:
        """Walks downhill, and returns the lowest point of the parabola around where it ends."""
        while True:
            sizes = sorted({self.snap(centre * by) for by in (1 / _PACE, 1, _PACE)})
            for at, size in enumerate(sizes):  # the way back must end on the same bandwidth
                sizes[at] = next((s for s in scores if abs(s / size - 1) < 0.005), size)
            for at, size in enumerate(sizes):
                if size not in scores and not (at == 2 and _falls(scores, sizes[1], sizes[0])):
                    scores[size] = score(size)
            scored = (size for size in sizes if size in scores)
            best = min(scored, key=lambda size: (_rounded(scores[size]), abs(size - centre)))
            if abs(best / centre - 1) < 0.005:
                break
            centre = best
        heights = np.array([scores.get(size, math.inf) for size in sizes])
        vertex = _lowest_point(sizes, heights)
        return best if vertex is None else self.snap(vertex)

    @property
    def _unit(self) -> int:
        return int(self.scorer.adaptive)

    def _cover(self, low: float, high: float, step: float, runner: Runner) -> None:
        stage = runner.stages(stretch=8, beyond_edges=1, polish=1)
        self.score(self._grid(low, high), stage.stretch)
        edge, may_fall, may_rise = min(_EDGE, math.sqrt(step)), True, True
        while True:
            best = self.best(low, high)
            may_fall, may_rise = may_fall and low > self.lower, may_rise and high < self.upper
            if may_fall and (best < low * edge or self._is_as_good(low, best)):
                low, end = self.snap(min(low / edge**2, low - self._unit)), low
                self.score(self._grid(low, end), stage.beyond_edges)
                may_fall = self._improves(self.best(low, high), best)
            elif may_rise and (best * edge > high or self._is_as_good(high, best)):
                end, high = high, self.snap(max(high * edge**2, high + self._unit))
                self.score(self._grid(end, high), stage.beyond_edges)
                may_rise = self._improves(self.best(low, high), best)
            else:
                break
        if not self.scorer.adaptive:
            scored = sorted(self.fine)
            at = scored.index(best)
            self._polish(scored[max(at - 1, 0)], scored[min(at + 1, len(scored) - 1)], stage.polish)

    def _is_as_good(self, end: float, best: float) -> bool:
        """After a rough scan, the lowest score may lie beyond such an end of a stretch."""
        scorer = self.scorer
        loss = gain(scorer.criterion, self.fine[end], self.fine[best], scorer.n)
        return self._trusts_grid and loss < AS_GOOD

    def _polish(self, low: float, high: float, runner: Runner) -> None:
        """Brent's method, on a stretch short enough to have one minimum."""
        worst = max((score for score in self.fine.values() if score < math.inf), default=0.0)
        evaluations = runner.open_ended(passes=4)

        def objective(logarithm: float) -> float:
            bandwidth = self.snap(low * math.exp(logarithm))
            self.score([bandwidth], evaluations)
            return min(self.fine[bandwidth], worst)

        precision = 1e-5 if self.scorer.relative_cost([high]) < 0.02 else 5e-3
        bounds = (0.0, math.log(high / low))
        optimize.minimize_scalar(
            objective, bounds=bounds, method="bounded", options={"xatol": precision}
        )

    def result(self) -> Search:
        if not any(score < math.inf for score in self.fine.values()):
            raise no_usable_bandwidth(self.lower, self.upper)
        is_exact = self.exact and not self.scorer.interpolates
        scored = self.coarse | {key: (score, is_exact) for key, score in self.fine.items()}
        bandwidths = sorted(scored)
        scores, exact = (np.array(part) for part in zip(*(scored[key] for key in bandwidths)))
        ends = (self.snap(self.lower), self.snap(self.upper))
        return Search(
            self.scorer.criterion,
            self.best(),
            *ends,
            np.array(bandwidths),
            scores,
            exact,
            self.scorer.units,
        )


def find_bandwidth(scorer: Scorer, lower: float, upper: float, runner: Runner) -> Search:
    searcher = _Searcher(scorer, lower, upper)
    searcher.lower, searcher.upper = searcher.snap(lower), searcher.snap(upper)
    everything = range(int(lower), int(upper) + 1) if scorer.adaptive else None
    if (
        everything
        and not scorer.has_dear_neighbours(upper)
        and scorer.relative_cost(everything) <= 0.5
    ):
        searcher.score(everything, runner)
        return searcher.result()
    stage = runner.stages(scan=4, refine=6)
    centres = searcher.scan(stage.scan)
    if centres:
        searcher.exact = scorer.prepare_near(centres[0])
        # One way of scoring must serve all rivals, or their scores could not be compared.
        rivals = [
            centre
            for centre in centres[1:]
            if (scorer.relative_cost([centre]) < 0.5 if searcher.exact else centre > centres[0])
        ]
        for centre, step in stage.refine.each([centres[0], *rivals]):
            searcher.refine(centre, step)
    runner.advance()
    return searcher.result()
