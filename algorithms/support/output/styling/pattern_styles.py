"""The styles of clusters and of hot spots."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from qgis.core import QgsExpression

from .....gwr_engine import LocalMoran
from ....reports.patterns.hot_spots import SPOTS
from ....reports.patterns.moran import CORRECTED, cluster_classes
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
