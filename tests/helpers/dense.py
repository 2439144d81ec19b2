"""The formulas of docs/methods.md with n × n matrices and a loop over locations.

Nothing here comes from the engine.
"""

from types import SimpleNamespace

import numpy as np

KERNELS = {
    "bisquare": lambda u: np.where(u < 1, (1 - u**2) ** 2, 0.0),
    "tricube": lambda u: np.where(u < 1, (1 - u**3) ** 3, 0.0),
    "boxcar": lambda u: np.where(u < 1, 1.0, 0.0),
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "exponential": lambda u: np.exp(-u),
}


def distances(places, coords, metric="euclidean", rotation=0.0):
    dx, dy = (places[:, None] - coords).transpose(2, 0, 1)
    if metric == "great_circle":
        cosines = np.outer(np.cos(np.radians(places[:, 1])), np.cos(np.radians(coords[:, 1])))
        haversine = np.sin(np.radians(dy) / 2) ** 2 + cosines * np.sin(np.radians(dx) / 2) ** 2
        return 2 * 6_371_008.8 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    if metric == "manhattan":
        bearing = np.radians(rotation)
        up_the_street = dx * np.sin(bearing) + dy * np.cos(bearing)
        return np.abs(up_the_street) + np.abs(dx * np.cos(bearing) - dy * np.sin(bearing))
    return np.hypot(dx, dy)


def weights(coords, bandwidth, kernel="bisquare", adaptive=True, places=None, **metric):
    d = distances(coords if places is None else places, coords, **metric)
    h = np.sort(d, axis=1)[:, [bandwidth - 1]] * (1 + 1e-7) if adaptive else np.array(bandwidth)
    return np.where(h > 0, KERNELS[kernel](d / np.where(h > 0, h, 1)), d == 0)


def space_time_weights(
    coords,
    times,
    scale,
    bandwidth,
    kernel="bisquare",
    adaptive=True,
    past_only=False,
    at=None,
    **metric,
):
    """``at`` holds other places and times. A row with too short a past weighs it all alike."""
    places, when = at or (coords, times)
    lags = when[:, None] - times
    d = np.hypot(distances(places, coords, **metric), scale * lags)
    d[past_only & (lags < 0)] = np.inf
    h = np.sort(d, axis=1)[:, [bandwidth - 1]] * (1 + 1e-7) if adaptive else np.array(bandwidth)
    return np.isfinite(d) * KERNELS[kernel](np.where(np.isfinite(d), d, 0) / h)


def with_constant(X):
    return np.column_stack([np.ones(len(X)), X])


def operators(W, design, prior):
    """C at each location, as (locations, terms, observations)."""
    return np.array([np.linalg.solve((design.T * w) @ design, design.T * w) for w in W * prior])


def linear(C, design, y, prior=None, W=None):
    """Every figure of a linear smoother whose coefficients are Cy."""
    n, a = len(y), np.ones(len(y)) if prior is None else prior
    S = np.einsum("ik,ikj->ij", design, C)
    e, s = y - S @ y, np.diag(S)
    v1, v2, rss = s.sum(), (a[:, None] * S**2 / a).sum(), a @ e**2
    dof = n - 2 * v1 + v2
    misfit = n * np.log(2 * np.pi * rss / n) - np.log(a).sum()
    r2 = 1 - rss / (a @ (y - np.average(y, weights=a)) ** 2)
    with np.errstate(all="ignore"):
        r = np.sqrt(a) * e / np.sqrt(rss / dof * (1 - s))
        result = SimpleNamespace(
            S=S,
            coefficients=C @ y,
            std_errors=np.sqrt(rss / dof * (C**2 / a).sum(axis=2)),
            fitted=S @ y,
            leverage=s,
            std_residuals=r,
            cooks_d=r**2 * s / (v1 * (1 - s)),
            rss=rss,
            enp=v1,
            dof=dof,
            sigma2=rss / dof,
            r2=r2,
            adj_r2=1 - (1 - r2) * (n - 1) / (dof - 1),
            aicc=misfit + n * (n + v1) / (n - 2 - v1),
            aic=misfit + n + 2 * (v1 + 1),
            bic=misfit + n + np.log(n) * (v1 + 1),
            cv=np.mean(a * (e / (1 - s)) ** 2),
        )
    if W is not None:
        means = (W * a) @ y / (W @ a)
        result.local_r2 = 1 - (W * a) @ e**2 / (W * a * (y - means[:, None]) ** 2).sum(axis=1)
        weighted = (design * (w * np.sqrt(a))[:, None] for w in W)
        conditions = [np.linalg.cond(x / np.linalg.norm(x, axis=0)) for x in weighted]
        result.condition_numbers = np.array(conditions)
    return result


def gwr(W, X, y, prior=None):
    design = with_constant(X)
    return linear(operators(W, design, 1.0 if prior is None else prior), design, y, prior, W)


def glm(w, design, y, size, family):
    """One weighted fit. Returns the coefficients and each observation's working weight."""
    b = np.zeros(design.shape[1])
    b[0] = np.log(y.sum() / size.sum())
    for _ in range(100):
        rate = np.exp(design @ b) if family == "poisson" else 1 / (1 + np.exp(-design @ b))
        working = size * (rate if family == "poisson" else rate * (1 - rate))
        step = np.linalg.solve(
            (design.T * w * working) @ design, design.T @ (w * (y - size * rate))
        )
        b += step / max(1.0, np.abs(step).max())
    return b, working


def mixed_operators(W, design, is_global, prior):
    local, G = design[:, ~is_global], design[:, is_global]
    C_local = operators(W, local, prior)
    rest = np.eye(len(design)) - np.einsum("ik,ikj->ij", local, C_local)
    M = rest @ G
    K = np.linalg.solve((M.T * prior) @ M, (M.T * prior) @ rest)
    C = np.empty((len(design), design.shape[1], len(design)))
    C[:, is_global], C[:, ~is_global] = K, C_local - C_local @ G @ K
    return C


def multiscale_operators(Ws, X, prior):
    """The backfitting equations solved at once, for coefficients in the units of X."""
    n, terms = len(X), X.shape[1] + 1
    Z = with_constant((X - X.mean(axis=0)) / X.std(axis=0))
    single = [operators(W, Z[:, [j]], prior)[:, 0] for j, W in enumerate(Ws)]
    blocks = [
        [np.eye(n) if j == k else single[j] * Z[:, k] for k in range(terms)] for j in range(terms)
    ]
    C = np.linalg.solve(np.block(blocks), np.vstack(single)).reshape(terms, n, n).transpose(1, 0, 2)
    slopes = C[:, 1:] / X.std(axis=0)[:, None]
    constant = C[:, 0] - np.einsum("k,ikj->ij", X.mean(axis=0), slopes)
    return np.concatenate([constant[:, None], slopes], axis=1)


def ridge_operators(W, design, penalty=None, max_condition=30.0):
    result, penalties = [], []
    for w in W:
        average = w / w.sum()
        means = average @ design[:, 1:]
        lengths = np.sqrt(w @ (design[:, 1:] - means) ** 2)
        scaled = (design[:, 1:] - means) / lengths
        moments = (scaled.T * w) @ scaled
        low, high = np.linalg.eigvalsh(moments)[[0, -1]]
        needed = max(0.0, (high - max_condition**2 * low) / (max_condition**2 - 1))
        penalties.append(needed if penalty is None else penalty)
        solved = np.linalg.solve(moments + penalties[-1] * np.eye(len(moments)), scaled.T * w)
        slopes = solved / lengths[:, None]
        result.append(np.vstack([average - means @ slopes, slopes]))
    return np.array(result), np.array(penalties)


def error_covariance(coords, errors, weights=1.0, groups=None, local=1.0):
    """Σ from an ``ErrorModel``'s figures. ``local`` is the variance map at each row."""
    d, n = distances(coords, coords), len(coords)
    together = d == 0 if groups is None else groups[:, None] == groups
    alone, scale = together.sum(axis=1) == 1, np.sqrt(np.maximum(local, 1.0) * np.ones(n))
    shared = errors.group * together * ~alone
    if errors.spatial:
        shared = shared + errors.spatial * np.exp(-d / errors.range)
    own = local * (errors.nugget / weights + errors.row + errors.group * alone)
    return np.diag(own) + shared * np.outer(scale, scale)


def sandwich_errors(C, covariance):
    return np.sqrt(((C @ covariance) * C).sum(axis=2))


def restricted_likelihood(covariance, design, y):
    """Up to a constant, at the best overall scale."""
    inverse = np.linalg.inv(covariance)
    moments, dof = design.T @ inverse @ design, len(y) - design.shape[1]
    e = y - design @ np.linalg.solve(moments, design.T @ inverse @ y)
    determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(moments)[1]
    return -(dof * np.log(e @ inverse @ e) + determinants) / 2


def local_linear_operators(W, coords, design, prior=1.0):
    result = []
    for w, place in zip(W * prior, coords):
        offsets = ((coords - place) / np.ptp(coords, axis=0)).T[:, :, None]
        sloped = np.hstack([design, *(design * offsets)])
        result.append(np.linalg.solve((sloped.T * w) @ sloped, sloped.T * w)[: design.shape[1]])
    return np.array(result)


def negative_binomial(w, design, y, size, theta):
    """One weighted fit by Newton's method. Returns the coefficients and the working weights."""
    b = np.zeros(design.shape[1])
    b[0] = np.log(y.sum() / size.sum())
    for _ in range(200):
        mean = size * np.exp(design @ b)
        working = mean / (1 + mean / theta)
        score = design.T @ (w * working * (y - mean) / mean)
        curvature = working * (y + theta) / (mean + theta)
        step = np.linalg.solve((design.T * w * curvature) @ design, score)
        b += step / max(1.0, np.abs(step).max())
    return b, working
