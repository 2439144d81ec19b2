"""Recognises the fields that an earlier run added: by their names, order, types and statuses.

No format keeps a mark of ours on a field, so only a whole, unbroken set counts.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsField

from .....gwr_engine import OK
from ....reports.colours import is_loading

_PREFIXES = "b se t p sig mean sd skew median iqr cor vif vdp pv eigen score".split()  # noqa: SIM905
_FIT_EXTRAS = "local_r2 leverage cooks_d cond_num"
_TEXTS = ("quadrant", "cluster", "time_from", "time_to", "status")
_WORDS = (
    f"fitted residual std_resid {_FIT_EXTRAS} predicted pred_se pred_low pred_high change "
    "local_i lag z_score p_sim neighbours gi_star p_norm gi_bin".split()
)
# Each kind of result, as a pattern over its fields' words and prefixes.
_LAYOUTS = {
    "coefficients": (
        r"(b (se (t p sig )?)?)+"
        rf"(fitted residual std_resid (({_FIT_EXTRAS.replace(' ', '|')}|model_field) )*"
        r"|predicted (pred_se pred_low pred_high )?(change )?)?(time_from time_to )?status "
    ),
    "moran": r"local_i lag (z_score )?(p_sim )?quadrant cluster neighbours status ",
    "hot spots": r"gi_star z_score p_norm p_sim gi_bin neighbours status ",
    "statistics": r"(mean sd skew median iqr )+(cor )*status ",
    "collinearity": r"cond_num (vif )+(vdp )+(cor )*status ",
    "components": r"(pv eigen score winner (loading )+)+status ",
}
_SHAPEFILE_NAME = 10


@dataclass(frozen=True)
class EarlierResult:
    kind: str
    indexes: range


def _word(name: str, numeric: bool, model_fields: Sequence[str]) -> str:
    """What a field is, without the number that a taken name gets. '?' if it is none of ours."""
    stem = re.sub(r"_\d+$", "", name)
    for word in [*_WORDS, *model_fields] if numeric else _TEXTS:
        cut = stem != name and len(name) == _SHAPEFILE_NAME and word.startswith(stem)
        if stem == word or (cut and len(stem) > 6):
            return "model_field" if word in model_fields else word
    prefix = name.partition("_")[0]
    if is_loading(name) if numeric else re.match(r"winner_\d", name):
        return "loading" if numeric else "winner"
    return prefix if numeric and prefix in _PREFIXES and prefix != name else "?"


def kind_of(columns: Sequence[tuple[str, bool]], model_fields: Sequence[str]) -> str | None:
    """Of new fields, each given by its name and whether it holds numbers.

    ``model_fields`` names those that any model adds to the fields of a fit.
    """
    text = "".join(f"{_word(*column, model_fields)} " for column in columns)
    return next((kind for kind, layout in _LAYOUTS.items() if re.fullmatch(layout, text)), None)


def find_earlier_results(
    fields: Sequence[QgsField],
    model_fields: Sequence[str],
    values_of: Callable[[int], Sequence[Any]],
) -> list[EarlierResult]:
    columns = [(field.name(), field.isNumeric()) for field in fields]
    words, found, start = [_word(*column, model_fields) for column in columns], [], 0
    for end in (at + 1 for at, word in enumerate(words) if word == "status"):
        # From the end, so that a user's field of a like name just before the set stays out of it.
        first = next((at for at in reversed(range(start, end)) if _opens(columns, words, at)), end)
        kind = kind_of(columns[first:end], model_fields)
        if kind is not None and OK in values_of(end - 1):
            found.append(EarlierResult(kind, range(first, end)))
        start = end
    return found


def _opens(columns: Sequence[tuple[str, bool]], words: Sequence[str], at: int) -> bool:
    if words[at] == "mean":
        return at == 0 or words[at - 1] != "iqr"
    if words[at] == "cond_num":
        return words[at + 1] == "vif"
    return words[at] in ("local_i", "gi_star") or bool(
        re.fullmatch(r"(b_const|pv_1)(_\d+)?", columns[at][0])
    )
