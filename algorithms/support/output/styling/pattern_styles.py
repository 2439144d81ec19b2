"""The styles of clusters, of hot spots and of the fields that lead a component."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from qgis.core import QgsExpression

from .....gwr_engine import LocalMoran
from ....reports.patterns.components import winner_classes
from ....reports.patterns.hot_spots import SPOTS
from ....reports.patterns.moran import CORRECTED, cluster_classes
from ....reports.prose.labels import field_label
from ...common.compat import tr
from .presentation import Style
from .styles import Rule, categories, ruled


def spots(names: Mapping[str, str], field: str, bins: np.ndarray | None = None) -> dict[str, Style]:
    """With ``bins``, the legend counts them."""
    classes = [
        (code, label if bins is None else f"{label} ({(bins == code).sum():,})", colour)
        for code, (label, colour) in SPOTS.items()
    ]
    title = tr("Hot spots of {field}", field=field) if field else tr("Hot spots")
    return {tr("Hot spots"): categories(title, names["gi_bin"], classes)}


def winners(
    name: str, names: Mapping[str, str], fields: Sequence[str], values: np.ndarray
) -> dict[str, Style]:
    """Of the fields that win anywhere. The legend counts them."""
    counts = {field: (values == field).sum() for field in fields}
    classes = [
        (field, f"{field} ({counts[field]:,})", colour)
        for field, (_, colour) in winner_classes(fields).items()
        if counts[field]
    ]
    return {field_label(name): categories(field_label(name), names[name], classes)}


def clusters(names: Mapping[str, str], field: str, result: LocalMoran) -> dict[str, Style]:
    labels, classes = cluster_classes(result)
    # A little above the level, since some formats round the p values.
    limit = (
        f"{QgsExpression.quotedColumnRef(names['p_sim'])} <= {result.level('fdr') * (1 + 1e-9)!r}"
    )
    rules = []
    for key, (label, colour) in classes.items():
        cluster = key.removesuffix(CORRECTED)
        test = QgsExpression.createFieldEqualityExpression(names["cluster"], cluster)
        if key.endswith(CORRECTED) or key + CORRECTED in classes:
            test += f" AND {'' if key.endswith(CORRECTED) else 'NOT '}({limit})"
        rules.append(Rule(f"{label} ({(labels == key).sum():,})", test, colour))
    return {tr("Clusters"): ruled(tr("Clusters of {field}", field=field), names["cluster"], rules)}
