"""The published works that the methods come from, read from ``references.json`` (CSL-JSON)."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any


@dataclass(frozen=True)
class Reference:
    """A published work. ``REFERENCES`` holds every one that the engine or the manual cites.

    Attributes
    ----------
    key : str
        Its key in ``REFERENCES``: the first author's surname in lower-case ASCII, and the year.
    citation : str
        The short form, for running text.
    entry : str
        The full form, for a bibliography, without the DOI.
    doi : str
        Empty where none was checked.

    Examples
    --------
    >>> import gwr_engine as engine
    >>> engine.REFERENCES["brunsdon1996"].citation
    'Brunsdon, Fotheringham and Charlton (1996)'
    >>> engine.REFERENCES["moran1950"].entry
    'Moran, P. A. P. (1950). Notes on continuous stochastic phenomena. Biometrika, 37, 17–23.'
    """

    key: str
    citation: str
    entry: str
    doi: str


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def _publication(work: Mapping[str, Any]) -> str:
    """The journal with its volume and pages, or the edition and the publisher."""
    volume = f"{work['volume']}({work['issue']})" if "issue" in work else work.get("volume", "")
    parts = [
        work.get("container-title"),
        volume.replace("-", "–"),
        work.get("page", "").replace("-", "–"),
        f"Edition {work['edition']}" if "edition" in work else "",
        work.get("publisher"),
        work.get("publisher-place"),
    ]
    return ", ".join(filter(None, parts))


def _reference(work: Mapping[str, Any]) -> Reference:
    authors, year = work["author"], work["issued"]["date-parts"][0][0]
    surnames = [author["family"] for author in authors]
    short = _listed(surnames if len(surnames) <= 3 else [surnames[0], "others"])
    full = _listed([f"{author['family']}, {author['given']}" for author in authors])
    entry = ". ".join(filter(None, [f"{full} ({year})", work["title"], _publication(work)]))
    return Reference(work["id"], f"{short} ({year})", f"{entry}.", work.get("DOI", ""))


_WORKS = json.loads((Path(__file__).parents[1] / "references.json").read_text(encoding="utf-8"))
REFERENCES: Mapping[str, Reference] = MappingProxyType(
    {work["id"]: _reference(work) for work in _WORKS}
)
