"""All the distances along a network, by trying every segment and then Floyd's method."""

import numpy as np

from .dense import KERNELS


def distances(lines, coords, speeds=None, places=None):
    """Every snapped point is a node of its own, between its segment's ends."""
    speeds = np.ones(len(lines)) if speeds is None else speeds
    segments = [
        (tuple(start), tuple(end), speed)
        for line, speed in zip(lines, speeds)
        for start, end in zip(line, line[1:])
    ]
    fastest = {frozenset(each[:2]): each for each in sorted(segments, key=lambda each: each[2])}
    segments = list(fastest.values())
    everyone = coords if places is None else np.vstack([coords, places])
    vertices = sorted({vertex for *ends, _ in segments for vertex in ends})
    node = {vertex: len(everyone) + number for number, vertex in enumerate(vertices)}
    starts, ends = (np.array([each[side] for each in segments], float) for side in (0, 1))
    steps, pace = ends - starts, 1 / np.array([speed for *_, speed in segments])
    offsets = everyone[:, None] - starts
    shares = np.clip((offsets * steps).sum(axis=2) / (steps**2).sum(axis=1), 0, 1)
    gaps = np.linalg.norm(offsets - shares[..., None] * steps, axis=2)
    nearest = gaps.argmin(axis=1)
    d = np.full((len(everyone) + len(node),) * 2, np.inf)
    for number, (start, end, _) in enumerate(segments):
        on_it = [(shares[row, number], row) for row in np.flatnonzero(nearest == number)]
        chain = [(0.0, node[start]), *sorted(on_it), (1.0, node[end])]
        for (here, a), (there, b) in zip(chain, chain[1:]):
            cost = (there - here) * np.linalg.norm(steps[number]) * pace[number]
            d[a, b] = d[b, a] = min(d[a, b], cost)
    np.fill_diagonal(d, 0.0)
    for through in range(len(d)):
        np.minimum(d, d[:, [through]] + d[through], out=d)
    access = gaps.min(axis=1) * pace[nearest]
    d = d[: len(everyone), : len(everyone)] + access + access[:, None]
    d[(everyone[:, None] == everyone).all(axis=2)] = 0.0
    return d[0 if places is None else len(coords) :, : len(coords)]


def weights(d, bandwidth, kernel="bisquare", adaptive=True):
    """A location that reaches too few for its bandwidth takes all that it reaches."""
    reached = np.isfinite(d)
    h = np.full((len(d), 1), float(bandwidth))
    if adaptive:
        last = np.minimum(reached.sum(axis=1), bandwidth) - 1
        h = np.sort(d, axis=1)[np.arange(len(d)), last, None] * (1 + 1e-7) + 1e-100
    return reached * KERNELS[kernel](np.where(reached, d, 0.0) / h)
