"""The groups of parameters that several algorithms share, each declared once.

The keys of an option list are the engine's names. Options are only ever appended.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import QgsProcessingParameterRasterDestination

from ....gwr_engine import MAX_PERMUTATIONS
from ..common.compat import LINE_SOURCE, POLYGON_SOURCE, TABLE, tr
from .kinds import (
    Parameter,
    added_later,
    advanced,
    choice,
    field,
    flag,
    hidden,
    in_dialog,
    input_layer,
    number,
    numbers,
    optional_file,
    rasters,
    seed,
    sink,
    source,
    string,
    strings,
    with_help,
)

FAMILIES = {
    "gaussian": tr("Gaussian (measurements)"),
    "poisson": tr("Poisson (counts)"),
    "binomial": tr("Binomial (yes or no; successes out of trials)"),
    "negative_binomial": tr("Negative binomial (overdispersed counts)"),
}
PRECISIONS = {"auto": tr("Exact unless that is slow"), "exact": tr("Always exact")}
ERRORS = {
    "classical": tr("Independent and equal (classical)"),
    "estimated": tr("Estimated from the data"),
}
KERNELS = {
    "bisquare": tr("Bisquare"),
    "gaussian": tr("Gaussian"),
    "exponential": tr("Exponential"),
    "tricube": tr("Tricube"),
    "boxcar": tr("Box-car (moving window)"),
}
BANDWIDTH_TYPES = {True: tr("Number of neighbours"), False: tr("Distance")}
METRICS = {"euclidean": tr("Straight line"), "manhattan": tr("Manhattan")}
CRITERIA = {"aicc": "AICc", "cv": tr("Cross-validation (CV)"), "aic": "AIC", "bic": "BIC"}
CORRECTIONS = {
    "none": tr("None"),
    "bonferroni": tr("Bonferroni"),
    "fdr": tr("False discovery rate"),
    "effective": tr("Effective number of tests"),
}
NEIGHBOURS = {
    "automatic": tr("Automatic (queen for polygons, else 8 nearest)"),
    "queen": tr("Queen contiguity (a shared point)"),
    "rook": tr("Rook contiguity (a shared edge)"),
    "nearest": tr("K nearest"),
    "band": tr("Distance band"),
    "gaussian": tr("Gaussian kernel"),
}
SCALES = {"identity": tr("As it is"), "log": tr("Logarithm"), "sqrt": tr("Square root")}
TRAVEL = ("NETWORK", "COSTS")
WEIGHT_TYPES = {"frequencies": tr("Frequencies"), "relative": tr("Relative, scaled to a mean of 1")}


def dependent_scale() -> Parameter:
    text = tr(
        "For measurements. The logarithm suits prices and incomes, whose effects are percentages; "
        "the square root suits amounts that can be 0, such as rainfall. Fitted and predicted "
        "values come back in the original units, and AICc compares between scales."
    )
    return advanced(added_later(choice("DEPENDENT_SCALE", tr("Dependent scale"), text, SCALES)))[0]


def data() -> list[Parameter]:
    explains = tr(
        "What explains it. A constant is added. Numbers held as text are read as numbers. It may "
        "be empty if there are categorical fields."
    )
    classes = tr(
        "Explanatory fields that hold classes. Each class gets a 0/1 term against the commonest. "
        "A field listed in both places counts as categorical."
    )
    weights = tr(
        "How precise each value is, such as the number of cases behind a mean. Features with "
        "weight 0 are skipped."
    )
    z_scores = tr(
        "Fit on z scores, so that coefficients compare across variables. Fitted values and "
        "predictions stay in the dependent field's units."
    )
    logged = tr(
        "Those of the explanatory fields that count by percentages. They must be above 0. The term "
        "of area is ln_area."
    )
    products = tr(
        "Interactions of explanatory fields, such as a*b, a*c. Each field is centred first, and "
        "the term is a_x_b. The square a*a lets an effect bend."
    )
    return [
        input_layer(),
        field("DEPENDENT", tr("Dependent field"), tr("What the model explains.")),
        field("EXPLANATORY", tr("Explanatory fields"), explains, several=True, optional=True),
        field("CATEGORICAL", tr("Categorical fields"), classes, several=True, optional=True),
        dependent_scale(),
        *advanced(
            field("LOG_FIELDS", tr("Take the logarithm of"), logged, several=True, optional=True),
            string("PRODUCTS", tr("Products"), products),
        ),
        *advanced(field("WEIGHT", tr("Prior weights"), weights, optional=True)),
        *advanced(flag("STANDARDIZE", tr("Standardise the variables"), z_scores)),
    ]


def one_field() -> list[Parameter]:
    return [input_layer(), field("FIELD", tr("Field"), tr("The values whose pattern is tested."))]


def second_fields() -> list[Parameter]:
    lag = tr(
        "Set each value against the neighbours' values of this field. That does not show that "
        "one affects the other: two fields that are linked at each place give the same picture."
    )
    base = tr(
        "The field then counts events among this population. The rates are corrected by "
        "empirical Bayes, so that small populations do not stand out by chance."
    )
    return [
        field("LAG_FIELD", tr("Neighbours' field (bivariate)"), lag, optional=True),
        field("BASE_FIELD", tr("Population (for rates)"), base, optional=True),
    ]


def two_sided() -> Parameter:
    text = tr("Double p_sim. One-sided, as in GeoDa, about 10% of pure noise is below 0.05.")
    return advanced(added_later(flag("TWO_SIDED", tr("Two-sided permutation p values"), text)))[0]


def family() -> list[Any]:
    text = tr(
        "How the prior weights are read for counts and yes or no. As frequencies, a weight of 3 "
        "stands for three features. Survey weights are relative: their scale means nothing."
    )
    weight_type = choice("WEIGHT_TYPE", tr("Weight type (counts)"), text, WEIGHT_TYPES)
    text = tr("The variance is μ + μ²/θ, so a large θ is close to Poisson. Empty estimates it.")
    theta = number("THETA", tr("Theta (negative binomial)"), text)
    kind = tr("What kind of value the dependent field holds. 'Trials' is under Advanced.")
    exposure = tr("The population at risk or the expected count, not its logarithm.")
    trials = tr("The number of trials behind each count. Leave it empty for a 0/1 field.")
    return [
        choice("FAMILY", tr("Family"), kind, FAMILIES),
        field("EXPOSURE", tr("Exposure (counts)"), exposure, optional=True),
        *advanced(field("TRIALS", tr("Trials (binomial)"), trials, optional=True)),
        *advanced(in_dialog(added_later(weight_type), 1), theta),
        *numbers(THETA_USED=tr("Theta used (negative binomial)")),
    ]


def group() -> Parameter:
    text = tr(
        "Features with one value belong together: they may share an error, and any search leaves "
        "whole groups out. If it is empty, estimated errors group the features at one place or in "
        "one tight cluster."
    )
    return advanced(field("GROUP", tr("Group (site, village or person)"), text, optional=True))[0]


def global_terms() -> Parameter:
    text = tr("Those of the explanatory fields whose coefficient is the same everywhere.")
    return field("GLOBAL_TERMS", tr("Global fields"), text, several=True, optional=True)


def errors() -> list[Parameter]:
    text = tr(
        "Estimated errors allow for correlation over space, groups, unequal variance and "
        "overdispersion, where the data show them. Classical ones match other GWR programs, and "
        "give false findings on such data."
    )
    kind = in_dialog(added_later(choice("ERRORS", tr("Errors"), text, ERRORS)), 1)
    return advanced(kind, group())


def local_linear() -> list[Parameter]:
    text = tr(
        "Let each coefficient slope within the kernel. It is less biased on slopes and at edges, "
        "and noisier; its intervals cover the true coefficient far more often."
    )
    return advanced(added_later(flag("LOCAL_LINEAR", tr("Local linear"), text)))


def time(optional: bool = False) -> list[Any]:
    """It is ``optional`` where it only turns basic GWR into space-time GWR."""
    text = tr(
        "When each feature was observed: a number such as a year, a date, a date-time, or text "
        "such as 2001-03-15. A place that was seen many times has a feature for each."
    )
    more = tr(" With it, basic GWR becomes space-time GWR.")
    worth = tr(
        "The distance that one unit of time is worth, or one day for dates. At 0, time has no "
        "effect."
    )
    scale = number("TIME_SCALE", tr("Time scale (empty: search)"), worth)
    later = tr("Give later features no weight. Those of the same time count.")
    past = flag("PAST_ONLY", tr("Use the past only"), later)
    when = field("TIME", tr("Time field"), text + more if optional else text, optional=optional)
    parameters = (
        advanced(when, scale, added_later(past)) if optional else [when, *advanced(scale), past]
    )
    return [*parameters, *numbers(TIME_SCALE_USED=tr("Time scale used"))]


def travel_group(usable: Sequence[str]) -> list[Parameter]:
    lines = tr(
        "Measure distances along these roads or rivers. Lines connect where they share a vertex. "
        "Each feature is snapped to the nearest line, and the way there counts."
    )
    speed = tr("In km/h. Distances are then minutes.")
    table = tr(
        "Take the distances from a table whose first three fields are the origin's id, the "
        "destination's id and the cost. A missing pair is out of reach, in that direction."
    )
    ids = tr("The input's field that the table's origins and destinations refer to.")
    kinds = {
        "NETWORK": [
            source("NETWORK", tr("Network"), lines, optional=True, kind=LINE_SOURCE),
            field("SPEED_FIELD", tr("Its speed field"), speed, optional=True, layer="NETWORK"),
        ],
        "COSTS": [
            source("COSTS", tr("Table of costs"), table, optional=True, kind=TABLE),
            field("ID_FIELD", tr("Id field (for costs)"), ids, optional=True),
        ],
    }
    return [
        each for name, own in kinds.items() for each in (own if name in usable else hidden(*own))
    ]


def kernel(
    bandwidth: Parameter | None = None, blends: bool = True, travel: Sequence[str] = TRAVEL
) -> list[Parameter]:
    """``bandwidth`` takes the place of the single one. ``travel`` has the kinds that can serve."""
    spacing = tr("A number of neighbours adapts to uneven spacing, and suits most layers.")
    reach = tr(
        "How far each local fit reaches: a number of neighbours. With 'Bandwidth type', under "
        "Advanced, it can be a distance in the layer's units, or metres for longitude and latitude."
    )
    metrics = tr(
        "A straight line is a great circle for longitude and latitude. Manhattan distance follows "
        "a street grid, and needs a projected layer."
    )
    bearing = tr("Clockwise: the compass bearing of the streets.")
    blending = tr(
        "Where an exact fit would take more than seconds, the first choice blends it from exact "
        "fits nearby, to within 0.03 standard errors, and reports how close it came."
    )
    precision = choice("PRECISION", tr("Precision"), blending, PRECISIONS, "exact")
    return [
        bandwidth or number("BANDWIDTH", tr("Bandwidth (empty: search)"), reach),
        *advanced(
            choice("BANDWIDTH_TYPE", tr("Bandwidth type"), spacing, BANDWIDTH_TYPES),
            choice("KERNEL", tr("Kernel"), tr("How weight falls with distance."), KERNELS),
            choice("METRIC", tr("Distance"), metrics, METRICS),
            number(
                "ROTATION", tr("Rotation of the Manhattan axes (degrees)"), bearing, 0, -360, 360
            ),
            *([in_dialog(added_later(precision), 0)] if blends else []),
            *travel_group(travel),
        ),
    ]


def search(default: str = "aicc") -> list[Parameter]:
    limit = tr("Empty searches the whole range.")
    text = tr("What the search for a bandwidth minimises.")
    return advanced(
        choice("CRITERION", tr("Search criterion"), text, CRITERIA, default),
        number("BANDWIDTH_MIN", tr("Smallest bandwidth to search"), limit),
        number("BANDWIDTH_MAX", tr("Largest bandwidth to search"), limit),
    )


def testing(regression: bool = True, default: str = "none") -> list[Parameter]:
    options = {key: label for key, label in CORRECTIONS.items() if regression or key != "effective"}
    text = tr("Every feature is a test, so some look significant by chance without one.")
    default = "effective" if regression else default
    correction = choice("CORRECTION", tr("Correction for many tests"), text, options, default)
    return advanced(
        number("ALPHA", tr("Significance level"), tr("Before any correction."), 0.05, 0, 1),
        in_dialog(correction, list(options).index("fdr")) if regression else correction,
    )


def neighbours(scalable: bool = True) -> list[Parameter]:
    ties = tr("Features that tie with the last one are all included.")
    distance = tr(
        "In the layer's units, which is metres for longitude and latitude. Empty takes the least "
        "distance that leaves no feature without a neighbour."
    )
    sums = tr("Make each feature's weights sum to 1.")
    rows = flag("ROW_STANDARDIZE", tr("Row-standardise the weights"), sums, True)
    slivers = tr("Boundaries this close touch. Use it on layers with slivers; a distance.")
    snapping = number("SNAP_TOLERANCE", tr("Snapping tolerance (contiguity)"), slivers, 0)
    return [
        choice("NEIGHBOURS", tr("Neighbours"), tr("Which features count as near."), NEIGHBOURS),
        number("K", tr("Number of neighbours (k nearest)"), ties, 8, 1, whole=True),
        number("DISTANCE", tr("Distance (band or kernel)"), distance),
        *(advanced(rows, snapping) if scalable else advanced(snapping)),
    ]


def random(permutations: int, least: int = 1) -> list[Parameter]:
    text = tr("The smallest possible p value is 1 / (permutations + 1).")
    label = tr("Permutations")
    count = number("PERMUTATIONS", label, text, permutations, least, MAX_PERMUTATIONS, whole=True)
    return [count, *advanced(seed())]


def krige_residuals() -> Parameter:
    text = tr(
        "Add what nearby residuals say of each place, where the errors are correlated over space. "
        "For measurements such as rainfall it often helps much. It needs no variogram: the errors "
        "are estimated."
    )
    return added_later(flag("KRIGE_RESIDUALS", tr("Add kriged residuals"), text))


def categorical_rasters() -> Parameter:
    text = tr(
        "Rasters of class codes, such as land cover. Each class gets a term, against the "
        "commonest. They may be among the explanatory rasters too."
    )
    return rasters("CATEGORICAL_RASTERS", tr("Categorical rasters"), text, optional=True)


def surfaces(coefficients_text: str, prediction_text: str) -> list[Parameter]:
    output = QgsProcessingParameterRasterDestination
    return [
        with_help(output("OUTPUT", tr("Coefficient surfaces")), coefficients_text),
        with_help(output("PREDICTION", tr("Predicted surface"), optional=True), prediction_text),
    ]


def mask() -> Parameter:
    text = tr("Cells whose centre lies outside these polygons get no data.")
    return source("MASK", tr("Mask"), text, optional=True, kind=POLYGON_SOURCE)


def local_model(own: Sequence[Any] = (), travel: Sequence[str] = TRAVEL) -> list[Any]:
    """What a local model of any family takes, with an algorithm's ``own`` after the data."""
    return [*data(), *own, *family(), *kernel(travel=travel), *search(), *errors()]


def counted() -> list[Any]:
    return numbers(N_USED=tr("Features used"), N_SKIPPED=tr("Features skipped"))


def bandwidth_used() -> list[Any]:
    return numbers(BANDWIDTH_USED=tr("Bandwidth used"))


def bandwidths_used() -> list[Any]:
    return strings(BANDWIDTHS_USED=tr("Bandwidths used (multiscale)"))


def replace_results() -> list[Parameter]:
    text = tr(
        "If the layer holds the same kind of results from an earlier run, leave those out of the "
        "output, so that the new ones get the usual names. Your own fields always stay."
    )
    parameter = flag("REPLACE_RESULTS", tr("Replace earlier results"), text)
    return advanced(in_dialog(added_later(parameter), True))


def fit_numbers(bandwidth: bool = True) -> list[Any]:
    figures = numbers(
        AICC="AICc",
        AIC="AIC",
        BIC="BIC",
        CV=tr("Mean squared leave-one-out error"),
        R2=tr("R², or the share of deviance explained"),
        ADJ_R2=tr("Adjusted R²"),
        RSS=tr("Residual sum of squares, or deviance"),
        ENP=tr("Effective number of parameters"),
    )
    return [*(bandwidth_used() if bandwidth else []), *counted(), *figures]


def paper_table() -> Parameter:
    text = tr(
        "Each term's global and local figures, and those of the fit. A word processor opens the "
        "HTML as a table; the CSV is unrounded."
    )
    formats = tr("HTML files (*.html);;CSV files (*.csv)")
    return advanced(optional_file("TABLE", tr("Table for a paper"), text, formats))[0]


def fit_outputs(layer_name: str, bandwidth: bool = True) -> list[Any]:
    layer = sink(layer_name, tr("Every input feature, with coefficients, residuals and a status."))
    return [*replace_results(), layer, paper_table(), *fit_numbers(bandwidth)]
