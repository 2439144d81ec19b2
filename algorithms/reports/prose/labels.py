"""What the new fields and bands are called in legends, aliases and captions."""

from __future__ import annotations

from ..colours import is_loading

_PREFIXES = {
    "b": "Coefficient",
    "se": "Standard error",
    "t": "t value",
    "p": "p value",
    "sig": "Significance",
    "opacity": "Opacity",
    "true": "True coefficient",
    "mean": "Local mean",
    "sd": "Local standard deviation",
    "skew": "Local skewness",
    "median": "Local median",
    "iqr": "Local interquartile range",
    "cor": "Local correlation",
    "vif": "VIF",
    "vdp": "Variance proportion",
}
_OF_A_COMPONENT = {
    "pv": "Share of variance (%)",
    "eigen": "Eigenvalue",
    "score": "Score",
    "winner": "Largest loading",
}
_NAMES = {
    "fitted": "Fitted value",
    "residual": "Residual",
    "std_resid": "Standardised residual",
    "local_r2": "Local R²",
    "leverage": "Leverage",
    "cooks_d": "Cook's distance",
    "cond_num": "Condition number",
    "predicted": "Prediction",
    "pred_se": "Standard error of the prediction",
    "pred_low": "Lower limit of the prediction",
    "pred_high": "Upper limit of the prediction",
    "change": "Change in the prediction",
    "extrapolated": "Extrapolation",
    "local_i": "Local I",
    "lag": "Spatial lag",
    "z_score": "z score",
    "p_sim": "p value (permutation)",
    "gi_star": "Gi*",
    "gi_bin": "Hot or cold spot",
    "p_norm": "p value (normal)",
    "quadrant": "Quadrant",
    "cluster": "Cluster",
    "neighbours": "Neighbours",
    "time_from": "Shown from",
    "time_to": "Shown until",
    "status": "Status",
}


def field_label(name: str) -> str:
    """From a new field's usual name. One that needs no explaining stays."""
    prefix, _, rest = name.partition("_")
    if name not in _NAMES and rest and prefix in _PREFIXES:
        return f"{_PREFIXES[prefix]}: {rest}"
    if prefix in _OF_A_COMPONENT and rest.isdigit():
        return f"{_OF_A_COMPONENT[prefix]}: component {rest}"
    if is_loading(name) and rest:
        return f"Loading on component {prefix[1:]}: {rest}"
    return _NAMES.get(name, name)
