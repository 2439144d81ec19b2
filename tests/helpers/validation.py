"""Every comparison with another program. The tests assert them, and docs/validation.md lists them.

Each case yields (what is compared, ours, theirs, tolerance).
"""

import json
from functools import partial

import numpy as np

import gwr_engine as engine
from gwr_engine import GWR
from helpers import reference, simulate
from tools import scenarios
from tools.headless import ROOT, libpysal_example

CASES = {}


def case(program, name):
    def register(function):
        CASES[program, name] = function
        return function

    return register


def gwr4_georgia(code, kernel, adaptive, bandwidth):
    theirs = reference.Table(libpysal_example(f"georgia/georgia_{code}_listwise.csv"))
    fit = GWR(kernel, adaptive, bandwidth).fit(*reference.georgia())
    per_term = {"est_": fit.coefficients, "se_": fit.std_errors, "t_": fit.t_values}
    per_feature = {
        "yhat": fit.fitted,
        "residual": fit.residuals,
        "std_residual": fit.std_residuals,
        "localR2": fit.local_r2,
        "influence": fit.leverage,
        "CooksD": fit.cooks_d,
    }
    ours = np.column_stack([*per_term.values(), *per_feature.values()])
    published = np.hstack([*map(theirs.starting, per_term), theirs.columns(per_feature)])
    yield "every column", ours, published, 1e-5


for settings in (
    ("BS_NN", "bisquare", True, 90),
    ("BS_F", "bisquare", False, 209267.688808),
    ("GS_NN", "gaussian", True, 49),
    ("GS_F", "gaussian", False, 87308.29847),
):
    label = f"Georgia, {'adaptive' if settings[2] else 'fixed'} {settings[1]}"
    case("GWR4", label)(partial(gwr4_georgia, *settings))


def gwr4_runs(data):
    """Yields each of GWR4's runs on a data set with our fit of it."""
    for name, summary in json.loads(
        reference.path("reference/gwr4_summaries.json").read_text()
    ).items():
        _, dataset, kernel, kind, *exposure = name.split("_")
        if dataset == data:
            family = {"georgia": "gaussian", "tokyo": "poisson", "clearwater": "binomial"}[data]
            arrays = getattr(reference, data)()
            model = GWR(kernel, kind == "adaptive", summary["bandwidth"], family=family)
            yield name, summary, model.fit(*arrays[:3], exposure=arrays[3] if exposure else None)


@case("GWR4", "Georgia, 4 runs")
def gwr4_summaries():
    names = {"trace_s": "enp", "cv_mean": "cv"}
    ours, theirs = [], []
    for _, summary, fit in gwr4_runs("georgia"):
        del summary["bandwidth"]
        ours += [getattr(fit.diagnostics, names.get(key, key)) for key in summary]
        theirs += summary.values()
    yield "RSS, traces, criteria, R²", ours, theirs, 1e-4


def gwr4_counts(data, runs):
    scaled, others, criteria = [], [], []
    for name, summary, fit in gwr4_runs(data):
        theirs = reference.table(f"reference/{name}")
        errors = theirs.starting("se_")
        scaled += [
            (fit.coefficients - theirs.starting("est_")) / errors,
            fit.std_errors / errors - 1,
        ]
        others += [fit.fitted - theirs["yhat"], fit.local_r2 - theirs["localpdev"]]
        others.append(fit.leverage - theirs["Ginfluence"])
        names = {"aic": "aic", "aicc": "aicc", "bic": "bic", "rss": "deviance", "enp": "trace_s"}
        criteria += [getattr(fit, ours) - summary[key] for ours, key in names.items()]
        criteria.append(fit.r2 - summary["deviance_explained"])
    assert len(scaled) == 2 * runs
    yield "coefficients and their errors, in standard errors", scaled, 0, 0.002
    yield "fitted values, local deviance explained, leverage", others, 0, 1e-4
    yield "deviance, tr S, criteria", criteria, 0, 0.002


case("GWR4", "Tokyo, 5 Poisson runs")(partial(gwr4_counts, "tokyo", 5))
case("GWR4", "Clearwater, 4 binomial runs")(partial(gwr4_counts, "clearwater", 4))


@case("GWR4", "Georgia, global")
def global_georgia():
    fit = engine.GlobalRegression().fit(*reference.georgia())
    theirs = [23.854615, -0.111395, -0.345778, 0.058331, 908.319245, 0.485273]
    yield "coefficients, AICc, R²", [*fit.coefficients[0], fit.aicc, fit.r2], theirs, 1e-5


def dublin_kernel(kernel):
    theirs, fit = reference.table(f"reference/gwmodel_dublin_{kernel}"), GWR(kernel, True, 109)
    fit = fit.fit(*reference.dublin())
    published = [theirs.starting("b_"), theirs.starting("se_")]
    yield "coefficients, standard errors", [fit.coefficients, fit.std_errors], published, 1e-4


for kernel in ("bisquare", "tricube", "boxcar", "exponential"):
    case("GWmodel", f"Dublin, {kernel}")(partial(dublin_kernel, kernel))


@case("GWmodel", "Dublin, Manhattan at 30°")
def dublin_manhattan():
    fit = GWR(bandwidth=109, metric="manhattan", rotation=30).fit(*reference.dublin())
    theirs = reference.table("reference/gwmodel_dublin_manhattan")
    yield "coefficients", fit.coefficients, theirs.starting("b_"), 1e-4


def dublin_robust(method, name):
    theirs = reference.table(f"reference/{name}")
    fit = engine.RobustGWR(bandwidth=109, method=method).fit(*reference.dublin())
    yield "coefficients", fit.coefficients, theirs.starting("b_"), 1e-4
    yield "weights", fit.details.weights, theirs["rob_weight"], 1e-4


case("GWmodel", "Dublin, down-weighting")(
    partial(dublin_robust, "downweight", "gwmodel_dublin_robust")
)


@case("GWmodel", "Dublin, prediction")
def dublin_prediction():
    theirs, (coords, X, y) = reference.table("reference/gwmodel_dublin_predict"), reference.dublin()
    held = theirs["row"].astype(int)
    kept = np.setdiff1d(np.arange(len(y)), held)
    ours = GWR(bandwidth=109).fit(coords[kept], X[kept], y[kept]).predict(coords[held], X[held])
    columns = np.column_stack([ours.coefficients, ours.predicted, ours.pred_se**2])
    yield "coefficients, prediction, variance", columns, theirs.columns(list(theirs)[1:]), 1e-4


@case("GWmodel", "Dublin, collinearity")
def dublin_collinearity():
    theirs = reference.table("reference/gwmodel_dublin_collinearity")
    fit = GWR(bandwidth=109).fit(*reference.dublin())
    ours = engine.local_collinearity(fit)
    yield "VIFs", ours.vifs, theirs.columns(list(theirs)[:8]), 1e-4
    yield (
        "condition number",
        [ours.condition_numbers, fit.condition_numbers],
        theirs["local_CN"],
        1e-4,
    )


@case("GWmodel", "Georgia, given distances")
def georgia_distances():
    whole = json.loads(reference.path("reference/distance_georgia.json").read_text())
    fixed = {"bandwidth": 1e5, "adaptive": False, "kernel": "gaussian"}
    for name, figures in whole.items():
        model = GWR(**fixed if name == "cost_gaussian" else {"bandwidth": 90})
        fit = model.fit(*reference.georgia(), distances=reference.georgia_distances(name))
        table = reference.table(f"reference/distance_georgia_{name}")
        ours = np.r_[fit.coefficients.flat, fit.std_errors.flat, fit.aicc]
        theirs = np.r_[table.starting("b_").flat, table.starting("se_").flat, figures["aicc"]]
        yield f"{name}: coefficients, standard errors, AICc", ours, theirs, 1e-4


@case("GWmodel", "Dublin, principal components")
def dublin_components():
    (coords, X, _), names = reference.dublin(), reference.DUBLIN_FIELDS
    ours = engine.principal_components(coords, X, 3, names=names, bandwidth=131, permutations=0)
    theirs = reference.table("reference/gwpca_dublin")
    yield "shares of variance", ours.shares, theirs.starting("pv_"), 1e-4
    yield "eigenvalues", ours.eigenvalues, theirs.starting("eigen_"), 1e-4
    loadings = np.stack([theirs.starting(f"l{number}_") for number in (1, 2, 3)], axis=1)
    loadings *= np.sign((loadings * ours.loadings).sum(axis=2, keepdims=True))
    yield "loadings, but for their signs", ours.loadings, loadings, 1e-4
    yield "winners that differ", (ours.winners[:, 0] != theirs["winner_1"]).sum(), 0, 0


@case("GWmodel", "Dublin, summary statistics")
def dublin_summary():
    theirs, data = (
        reference.table("reference/gwmodel_dublin_summary"),
        reference.table("data/dublin"),
    )
    fields = ["GenEl2004", "Unempl"]
    values, coords = data.columns(fields), data.columns("XY")
    ours = engine.SummaryStatistics(bandwidth=48).compute(coords, values)
    names = [f"{field}_{kind}" for kind in ("LM", "LSD", "LSKe") for field in fields]
    moments = np.hstack([ours.mean, ours.sd, ours.skew, ours.correlations])
    published = theirs.columns([*names, "Corr_GenEl2004.Unempl"])
    yield "mean, SD, skewness, correlation", moments, published, 1e-4
    near = np.linalg.norm(coords[:, None] - coords, axis=2).argsort(axis=1)[:, :48]
    ranks = [
        (values[near] <= medians[:, None] + 1e-9).sum(axis=1)
        for medians in (ours.median, theirs.columns([f"{field}_Median" for field in fields]))
    ]
    yield "median, in observations", *ranks, 1


@case("GWmodel", "Bandwidth searches")
def searches():
    fit = GWR().fit(*reference.zillow("10k"))
    yield "Zillow 10k: 161 neighbours, and AICc", [fit.bandwidth, fit.aicc], [161, 124358.05], 0.005
    fit = GWR("gaussian", False).fit(*reference.swiss())
    yield "Swiss rain, fixed Gaussian: AICc", fit.aicc, 5033.505, 5e-4
    yield "Swiss rain: bandwidth, relatively", fit.bandwidth / 9255.269, 1, 1e-4


@case("mgwr", "Georgia, multiscale")
def multiscale():
    theirs = reference.table("reference/mgwr_georgia_multiscale")
    summary = json.loads(reference.path("reference/mgwr_georgia_multiscale.json").read_text())
    data = reference.georgia(["PctFB", "PctBlack", "PctRural"])
    fit = engine.MultiscaleGWR(bandwidths=summary["bandwidths"], standardize=True).fit(*data)
    published = [theirs.starting("b_"), theirs.starting("se_")]
    yield "coefficients, standard errors", [fit.coefficients, fit.std_errors], published, 1e-3
    figures = [summary["aicc"], summary["rss"], *summary["enp"]]
    yield (
        "AICc, RSS, effective parameters",
        [fit.aicc, fit.rss, *fit.details.term_enp],
        figures,
        1e-3,
    )
    searched = engine.MultiscaleGWR(standardize=True).fit(*data)
    yield "own search: AICc above theirs", max(searched.aicc - summary["aicc"], 0), 0, 0.5


@case("esda", "Georgia, queen")
def esda():
    theirs = reference.table("reference/esda_georgia_queen")
    summary = json.loads(reference.path("reference/esda_georgia_queen.json").read_text())
    y, queen = reference.georgia()[2], reference.georgia_queen()
    local, whole = engine.local_moran(y, queen, 99_999), engine.global_moran(y, queen, 0)
    assert list(local.quadrant) == list(theirs["quadrant"])
    columns = theirs.columns(["local_i", "neighbours"]).T
    yield "local I, neighbours, quadrant", [local.local_i, local.neighbours], columns, 1e-4
    # We count ties in either tail and esda in the upper one, so its p may be lower by their share.
    random, tenths = np.random.default_rng(0), np.round(10 * y)
    sums = (random.choice(tenths, (20_000, count)).sum(axis=1) for count in local.neighbours)
    observed = np.round(10 * local.lag * local.neighbours)
    ties = np.array([np.mean(drawn == seen) for drawn, seen in zip(sums, observed)])
    nearest = np.clip(theirs["p_sim"], local.p_sim - ties, local.p_sim)
    # Four standard errors of the difference between two runs of 99,999, at p = 0.5.
    yield "p from 99,999 permutations, apart from ties", nearest, theirs["p_sim"], 0.009
    ours = [whole.i, whole.normal.z, whole.randomisation.z, whole.geary.statistic]
    yield "Moran's I, z scores, Geary's C", ours, list(summary.values()), 1e-4


@case("esda", "Georgia, Gi*, two fields and rates")
def esda_local():
    theirs, queen = reference.table("reference/esda_georgia_local"), reference.georgia_queen()
    summary = json.loads(reference.path("reference/esda_georgia_local.json").read_text())
    _, X, y = reference.georgia()
    spots = engine.getis_ord(y, queen, 19_999)
    ours = [spots.gi_star, spots.z_score, spots.p_norm / 2]
    yield (
        "Gi*, z, one-sided normal p",
        ours,
        theirs.columns(["gi_star", "gi_z", "gi_p_norm"]).T,
        1e-4,
    )
    events, base = theirs["events"], theirs["base"]
    both = engine.local_moran(y, queen, 19_999, lagged=X[:, 1])
    rates = engine.local_moran(events, queen, 19_999, base=base)
    assert [*both.quadrant, *rates.quadrant] == [*theirs["bv_quadrant"], *theirs["eb_quadrant"]]
    ours = [both.local_i, engine.corrected_rates(events, base), rates.local_i]
    yield (
        "bivariate I, corrected rates and their I",
        ours,
        theirs.columns(["bv_i", "eb_z", "eb_i"]).T,
        1e-4,
    )
    ours = [
        engine.global_moran(y, queen, 0, lagged=X[:, 1]).i,
        engine.global_moran(events, queen, 0, base=base).i,
    ]
    yield "their global I", ours, [summary["bivariate_i"], summary["eb_rate_i"]], 1e-4
    published = theirs.columns(["gi_p_sim", "bv_p_sim", "eb_p_sim"]).T
    yield "p from 19,999 permutations", [spots.p_sim, both.p_sim, rates.p_sim], published, 0.04


@case("spatialreg", "Georgia, tests and impacts")
def tests_and_impacts():
    theirs = json.loads(reference.path("reference/spatialreg_georgia.json").read_text())
    data, queen = reference.georgia(), reference.georgia_queen()
    tests = engine.regression_tests(engine.GlobalRegression().fit(*data), queen)
    ours = [(tests[name].statistic, tests[name].p) for name in theirs["lm_tests"]]
    published = [(each["statistic"], each["p"]) for each in theirs["lm_tests"].values()]
    yield "Lagrange multiplier tests", ours, published, 1e-4
    for kind in ("lag", "durbin"):
        impacts = engine.SpatialRegression(kind=kind, neighbours=queen).fit(*data).details.impacts
        parts = ("direct", "indirect", "total")
        ours = [[getattr(each, part) for each in impacts] for part in parts]
        yield f"{kind}: impacts", ours, [theirs[kind][part] for part in parts], 1e-4


@case("GWmodel", "Dublin, forward selection")
def selection():
    theirs = reference.table("reference/selection_dublin")
    found = engine.select_variables(
        GWR(bandwidth=109), *reference.dublin(), names=reference.DUBLIN_FIELDS
    )
    ours = {"+".join(each.variables): each.aicc for each in found.trials}
    assert "+".join(found.selected) == theirs["terms"][np.argmin(theirs["aicc"])]
    yield "AICc of all 36 models", [ours[terms] for terms in theirs["terms"]], theirs["aicc"], 1e-4


@case("spgwr", "Georgia, F tests")
def f_tests():
    tests = engine.leung_tests(GWR("gaussian", False, 87308.29847).fit(*reference.georgia()))
    statistics = [test.statistic for test in (tests.f1, tests.f2, *tests.f3)]
    theirs = [0.8731, 1.9382, 5.3437, 4.3989, 1.2406, 2.5415, 0.2045, 0.004465]
    yield "F1, F2, F3, p of F1 and F2", [*statistics, tests.f1.p, tests.f2.p], theirs, 1e-4
    yield "degrees of freedom", [tests.f1.df1, tests.f2.df1], [144.58, 31.375], 0.005


@case("spatialreg, spdep", "Georgia, queen")
def spatial_models():
    data, queen = reference.georgia(), reference.georgia_queen()
    lag, error = (
        engine.SpatialRegression(kind=k, neighbours=queen).fit(*data) for k in ("lag", "error")
    )
    ours = [lag.details.rho, lag.log_likelihood, error.details.rho, error.log_likelihood]
    yield "ρ, λ, log-likelihoods", ours, [0.265884, -445.47233, 0.284071, -446.01893], 1e-4
    test = engine.residual_moran(lag.global_fit, queen)
    yield "Moran's I of residuals, and z", [test.statistic, test.z], [0.126060, 2.9286], 1e-4


def recorded(name):
    return json.loads(reference.path(f"reference/{name}.json").read_text())


@case("spatialreg", "Georgia, Durbin")
def durbin():
    theirs = recorded("spatialreg_georgia")["durbin"]
    model = engine.SpatialRegression(kind="durbin", neighbours=reference.georgia_queen())
    fit = model.fit(*reference.georgia())
    ours = [*fit.coefficients[0], fit.details.rho, fit.log_likelihood]
    yield (
        "coefficients, ρ, log-likelihood",
        ours,
        [*theirs["b"], theirs["rho"], theirs["loglik"]],
        1e-4,
    )


@case("MASS", "Tokyo, negative binomial")
def negative_binomial():
    *data, exposure = reference.tokyo()
    overall, local = recorded("negbin_tokyo").values()
    fit = engine.GlobalRegression("negative_binomial").fit(*data, exposure=exposure)
    ours = [*fit.coefficients[0], *fit.std_errors[0], fit.log_likelihood, fit.rss, fit.aic]
    theirs = [*overall["b"], *overall["se"], overall["loglik"], overall["deviance"], overall["aic"]]
    yield "global: coefficients, errors, likelihood", ours, theirs, 1e-4
    yield "θ, relatively", fit.theta / overall["theta"], 1, 1e-4
    model = GWR(bandwidth=100, family="negative_binomial", theta=local["theta"])
    fit, table = (
        model.fit(*data, exposure=exposure),
        reference.table("reference/negbin_tokyo_local"),
    )
    ours = np.column_stack([fit.coefficients, fit.std_errors, fit.fitted, fit.leverage])
    yield "local: every column", ours, table.columns(table), 1e-4
    theirs = [local[key] for key in ("trace_s", "loglik", "deviance")]
    yield "tr S, likelihood, deviance", [fit.enp, fit.log_likelihood, fit.rss], theirs, 1e-4


def generalised(model, data, theirs, restricted, **keywords):
    fit = model(restricted=restricted).fit(*data, **keywords)
    likelihood = fit.details.restricted_log_likelihood if restricted else fit.log_likelihood
    return fit, [*fit.coefficients[0], likelihood], [*theirs["b"], theirs["loglik"]]


def nlme(name, method):
    data, theirs = reference.georgia(), recorded(f"gls_{name}")[method]
    if name == "dublin":
        coords, X, y = reference.dublin()
        data = (coords, X[:, [0, 1, 3]], y)
    fit, ours, published = generalised(engine.GLS, data, theirs, method != "ML")
    errors, variance = fit.errors, fit.errors.nugget + fit.errors.spatial
    ours += [*fit.std_errors[0], variance**0.5, errors.nugget / variance]
    published += [*theirs["se"], theirs["sigma"], theirs["nugget"]]
    yield "coefficients, errors, σ, nugget, likelihood", ours, published, 1e-4
    yield "range, relatively", errors.range / theirs["range_m"], 1, 1e-4


for name, method in (("georgia", "ML"), ("georgia", "REML"), ("dublin", "REML_nugget")):
    case("nlme", f"{name.title()}, GLS by {method.split('_')[0]}")(partial(nlme, name, method))


@case("lme4", "US states, random intercept")
def lme4():
    table = reference.table("data/produc")
    data = (table.columns("XY"), table.columns(["ln_pc", "ln_emp", "unemp"]), table["ln_gsp"])
    for method, theirs in recorded("lmer_produc").items():
        model, restricted = engine.RandomIntercept, method == "REML"
        fit, ours, published = generalised(model, data, theirs, restricted, groups=table["state"])
        ours += [
            *fit.std_errors[0],
            *np.sqrt([fit.errors.group, fit.errors.nugget]),
            *fit.details.effects,
        ]
        published += [*theirs["se"], theirs["sd_group"], theirs["sigma"]]
        published += [theirs["effects"][state] for state in table["state"]]
        yield f"{method}: coefficients, errors, effects, likelihood", ours, published, 1e-4


def produc_panel():
    table = reference.table("data/produc")
    return (
        table.columns("XY"),
        table.columns(["ln_pc", "ln_emp", "unemp"]),
        table["ln_gsp"],
        table["year"],
    )


@case("GWmodel", "US states, space-time")
def space_time():
    *data, years = produc_panel()
    for name, theirs in json.loads(
        reference.path("reference/gtwr_produc.json").read_text()
    ).items():
        model = engine.SpaceTimeGWR(
            theirs["kernel"],
            theirs["adaptive"],
            theirs["bw"],
            time_scale=theirs["scale"],
            past_only=theirs.get("past", False),
        )
        fit, table = model.fit(*data, times=years), reference.table(f"reference/gtwr_produc_{name}")
        ours = np.r_[fit.coefficients.ravel(), fit.std_errors.ravel(), fit.aicc]
        published = np.r_[
            table.starting("b_").ravel(), table.starting("se_").ravel(), theirs["aicc"]
        ]
        yield f"{name}: coefficients, standard errors, AICc", ours, published, 1e-4
    known = years < 1986
    fit = engine.SpaceTimeGWR(bandwidth=80, time_scale=1e5).fit(
        *(each[known] for each in data), times=years[known]
    )
    ours = fit.predict(data[0][~known], data[1][~known], times=1986).predicted
    yield (
        "forecast of 1986",
        ours,
        reference.table("reference/gtwr_produc_forecast")["predicted"],
        1e-4,
    )


@case("statsmodels", "Georgia, expansion")
def expansion():
    fits = [engine.Expansion(degree=degree).fit(*reference.georgia()) for degree in (1, 2)]
    theirs = [(2255.7674, 0.560114), (2042.6992, 0.601664)]
    yield "RSS and R², both degrees", [(fit.rss, fit.r2) for fit in fits], theirs, 1e-4


@case("npmlreg", "Tokyo, random coefficients")
def npml():
    *data, exposure = reference.tokyo()
    theirs = {((), 2): 2013.065, ((), 3): 2007.057, (("x4",), 2): 2012.878, (("x4",), 3): 2006.574}
    excess = []
    for (terms, count), misfit in theirs.items():
        model = engine.RandomCoefficients("poisson", random_terms=terms, components=count)
        excess.append(max(-2 * model.fit(*data, exposure=exposure).log_likelihood - misfit, 0))
    yield "−2 log-likelihood above theirs, 4 models", excess, 0, 1e-3


@case("Lloyd", "3 × 3 grid, rook")
def lloyd_grid():
    rook = engine.Neighbours.within(simulate.grid_places(3), 1)
    result = engine.local_moran([45, 44, 44, 43, 42, 39, 38, 32, 34], rook)
    yield "local I of the centre", result.local_i[4], -0.0528, 5e-5


@case("Lloyd", "Swiss rain")
def lloyd_rain():
    coords, elevation, rain = reference.swiss()
    moran = engine.global_moran(rain, engine.Neighbours.gaussian(coords, 10_000), 0)
    yield "Moran's I, Gaussian kernel of 10 km", moran.i, 0.722, 5e-4
    yield "global R²", engine.GlobalRegression().fit(coords, elevation, rain).r2, 0.0366, 5e-5


# mgcv's slope of a at the first eight rows, and its standard errors, from tools/mgcv.py.
MGCV = {
    "varying": (
        [1.948, 2.206, 2.542, 1.147, 2.749, 2.737, 2.853, 1.107],
        [0.118, 0.101, 0.115, 0.124, 0.121, 0.114, 0.111, 0.154],
    ),
    "counts_on_a_hill": (
        [0.343, 0.497, 0.607, 0.026, 0.633, 0.706, 0.723, 0.101],
        [0.085, 0.065, 0.083, 0.104, 0.076, 0.083, 0.073, 0.11],
    ),
    "successes_on_a_hill": (
        [0.733, 0.947, 1.049, 0.193, 1.152, 1.19, 1.248, 0.354],
        [0.131, 0.123, 0.14, 0.151, 0.134, 0.139, 0.137, 0.161],
    ),
}


@case("mgcv", "A simulated hill, smooth coefficients")
def mgcv_hills():
    """Its surfaces are splines, so the two agree only within their errors."""
    for name, (theirs, errors) in MGCV.items():
        fit = getattr(scenarios, name)(0, 400).fit(engine.SmoothCoefficients)
        apart = (fit.coefficients[:8, 1] - theirs) / errors
        yield f"{fit.family}: slopes, in standard errors", apart, 0, 1
        yield (
            f"{fit.family}: standard errors, relatively",
            np.mean(fit.std_errors[:8, 1] / errors),
            1,
            0.25,
        )


DENSE = "dense matrices"
case(DENSE, "Dublin, filtering")(partial(dublin_robust, "filter", "dense_dublin_filtered"))


@case(DENSE, "Dublin, mixed")
def dublin_mixed():
    model = engine.MixedGWR(bandwidth=109, global_terms=["LARent", "LowEduc"])
    fit = model.fit(*reference.dublin(), names=reference.DUBLIN_FIELDS)
    theirs = reference.table("reference/dense_dublin_mixed")
    yield "coefficients", fit.coefficients, theirs.starting("b_"), 1e-4


def differences(key):
    return [
        (what, float(np.max(np.abs(np.subtract(ours, theirs)))), tolerance)
        for what, ours, theirs, tolerance in CASES[key]()
    ]


def write_page():
    page, marker = ROOT / "docs" / "validation.md", "<!-- table -->\n"
    rows = ["| Against | Case | Compared | Largest difference | Allowed |", "|---|---|---|---|---|"]
    for key in CASES:
        for what, difference, tolerance in differences(key):
            rows.append(f"| {' | '.join(key)} | {what} | {difference:.1g} | {tolerance:g} |")
    before, _, after = page.read_text().split(marker)
    page.write_text(marker.join([before, "\n".join(rows) + "\n", after]))


if __name__ == "__main__":
    write_page()
