"""Citations as a paper has them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from html import escape

from ....gwr_engine import Reference, __version__

SOFTWARE = f"The analysis used GWR Toolbox {__version__} for QGIS."
_PLUGIN_ENTRY = f"GWR Toolbox developers. GWR Toolbox, version {__version__}. QGIS plugin."
_UNREAD = (
    "These entries were checked against other citations of the works, and not against the works. "
    "What the paragraph calls the plugin's own has had no peer review."
)


def in_brackets(works: Iterable[Reference]) -> str:
    """Such as "Ord, 1975; Yu et al., 2020"."""
    forms = (re.sub(r" \((\d+)\)$", r", \1", work.citation) for work in works)
    return "; ".join(form.replace(" and others", " et al.") for form in forms)


def reference_list(works: Iterable[Reference]) -> str:
    """As HTML, with how to cite the plugin."""
    entries = [work.entry + (f" doi:{work.doi}" if work.doi else "") for work in works]
    parts = [f'<p class="reference">{escape(entry)}</p>' for entry in entries]
    parts.append(f"<p>Cite the plugin as: {_PLUGIN_ENTRY}</p>")
    if entries:
        parts.append(f'<p class="note">{_UNREAD}</p>')
    return "\n".join(["<h2>References</h2>", *parts])
