"""Writes docs/references.md from the engine's list of works. It needs no QGIS."""

from __future__ import annotations

from gwr_engine import REFERENCES

from .headless import ROOT

PAGE = ROOT / "docs" / "references.md"
_INTRODUCTION = """# References

These are the works that the manual and the engine's `help()` cite. \
[Methods](methods.md#published-methods-and-our-own) says which parts have no published source.

`./dev docs` generates this page from `gwr_engine/references.json`, which is in the plugin's \
folder too. That file is CSL-JSON, so Zotero and pandoc can read it. In Python, the works are \
`gwr_engine.REFERENCES`.

Each entry was checked against citations of the work in other software and its documentation, \
which the entry's `note` in that file describes. A field that could not be checked is left out. \
The works themselves were not consulted, so read one before you cite it for a formula. \
[Validation](validation.md) shows which results agree with other programs.
"""


def page() -> str:
    entries = [
        f"- {work.entry} DOI `{work.doi}`" if work.doi else f"- {work.entry}"
        for work in REFERENCES.values()
    ]
    return "\n".join([_INTRODUCTION, *entries, ""])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
