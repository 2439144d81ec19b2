"""Reads the settings that shape an equation: the scale of y, logarithms and products."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

from .....gwr_engine import GWRError, split_product
from ...common.compat import tr
from ...parameters import groups
from ...running.base_run import BaseRun


def scale_option(run: BaseRun) -> dict[str, Any]:
    scale = (
        run.choice("DEPENDENT_SCALE", groups.SCALES) if run.has("DEPENDENT_SCALE") else "identity"
    )
    if scale == "identity":
        return {}
    run.report.setting("dependent_scale", tr("Dependent scale"), scale, groups.SCALES[scale])
    return {"dependent_scale": scale}


def _pairs(text: str, spellings: Mapping[str, str]) -> list[tuple[str, str]]:
    """Of fields. A comma or semicolon ends a product, unless it is part of a name."""
    pairs, pending = [], ""
    for part in filter(None, re.split("(?<=[,;])", text.replace('"', "") + ",")):
        pending += part
        if not pending[:-1].strip():
            pending = ""
            continue
        try:
            first, second = split_product(pending[:-1].casefold(), list(spellings))
        except GWRError:
            continue
        pairs.append((spellings[first], spellings[second]))
        pending = ""
    if pending:
        message = tr(
            "'{text}' under 'Products' is not a product of two explanatory fields. Write it as "
            "a*b, or a*a for a square, with commas between products. Choose from: {fields}."
        )
        fields = ", ".join(dict.fromkeys(spellings.values()))
        raise GWRError(message.format(text=re.split("[,;]", pending)[0].strip(), fields=fields))
    return pairs


def term_options(
    run: BaseRun,
    columns: Mapping[str, Sequence[str]],
    classes: Sequence[str],
    real_name: Callable[[str], str],
) -> dict[str, Any]:
    """``columns`` has those of each explanatory field, and ``classes`` lists the categorical."""
    logged = list(dict.fromkeys(map(real_name, run.fields("LOG_FIELDS"))))
    for field in logged:
        if field not in columns or field in classes:
            message = tr(
                "'{field}' is listed under 'Take the logarithm of', but is not a numeric "
                "explanatory field. Add it to the explanatory fields too, or remove it."
            )
            raise GWRError(message.format(field=field))
    spellings = {f"ln_{field}".casefold(): field for field in logged}
    spellings |= {field.casefold(): field for field in columns}
    products: list[tuple[str, str]] = []
    for first, second in _pairs(run.text("PRODUCTS"), spellings):
        if first == second and first in classes:
            message = tr("The categorical field '{field}' has no square. Remove that product.")
            raise GWRError(message.format(field=first))
        products += product(columns[first], columns[second])
    options = {
        "log_fields": tuple(columns[each][0] for each in logged),
        "products": tuple(products),
    }
    if logged:
        run.report.setting("log_fields", tr("Logarithms of"), logged)
    if products:
        run.report.setting("products", tr("Products"), list(map("*".join, products)))
    return {name: value for name, value in options.items() if value}
