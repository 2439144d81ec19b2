"""The list of works, and its agreement with the docstrings and the manual."""

import ast
import json
import re
import unicodedata

import pytest

import gwr_engine
from gwr_engine import REFERENCES
from tools import bibliography
from tools.headless import ROOT
from tools.package import metadata

WORKS = json.loads((ROOT / "gwr_engine/references.json").read_text(encoding="utf-8"))
CITATIONS = sorted((work.citation for work in REFERENCES.values()), key=len, reverse=True)
# "Cliff and Ord (1975)" must not pass for "Ord (1975)".
KNOWN = re.compile(rf"(?<![a-z] and )\b(?:{'|'.join(map(re.escape, CITATIONS))})")
# Also as "(Anselin, 1995)" and "Anselin et al.", which the manual does not use.
ANY = re.compile(r"(?:\S+ ){1,3}\((?:19|20)\d\d[a-z]?\)|\([A-Z][^()]*, (?:19|20)\d\d\)|\S+ et al\b")


def docstrings(file):
    kinds = (ast.Module, ast.ClassDef, ast.FunctionDef)
    nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
    return " ".join(ast.get_docstring(node) or "" for node in nodes if isinstance(node, kinds))


@pytest.fixture(scope="module")
def texts():
    pages = {ROOT / "README.md", *(ROOT / "docs").glob("*.md")} - {bibliography.PAGE}
    found = {page: page.read_text(encoding="utf-8") for page in pages}
    # The loader's own example shows a full entry.
    sources = (file for file in ROOT.glob("gwr_engine/**/*.py") if file.name != "references.py")
    found |= {file: docstrings(file) for file in sources}
    return {file: " ".join(text.split()) for file, text in found.items()}


def unknown_citations(text):
    return ANY.findall(KNOWN.sub("", text))


def test_every_citation_is_of_a_listed_work(texts):
    assert not {file: found for file, text in texts.items() if (found := unknown_citations(text))}


@pytest.mark.parametrize(
    "text",
    ["by Anselin (1994)", "Cliff and Ord (1975)", "LISA (Anselin, 1995)", "Yu et al. show"],
)
def test_a_wrong_citation_is_noticed(text):
    assert unknown_citations(text)


def test_every_work_is_cited(texts):
    cited = {citation for text in texts.values() for citation in KNOWN.findall(text)}
    assert cited == set(CITATIONS)


def test_keys_and_citations_tell_the_works_apart():
    keys = [work["id"] for work in WORKS]
    assert keys == sorted(REFERENCES) and len(set(CITATIONS)) == len(keys)
    stems = []
    for work in WORKS:
        surname = unicodedata.normalize("NFKD", work["author"][0]["family"]).lower()
        stems.append(f"{re.sub('[^a-z]', '', surname)}{work['issued']['date-parts'][0][0]}")
    for key, stem in zip(keys, stems):
        # A released key stays as it is when a second work of that author and year comes.
        assert re.fullmatch(f"{stem}[a-z]?" if stems.count(stem) > 1 else stem, key)


@pytest.mark.parametrize("work", WORKS, ids=lambda work: work["id"])
def test_an_entry_says_where_it_was_checked_and_has_only_fields_that_are_shown(work):
    assert work["note"].startswith("Checked against ")
    assert re.fullmatch(r"10\.\d{4,5}/\S+", work.get("DOI", "10.0000/none"))
    entry = REFERENCES[work["id"]].entry.replace("–", "-")
    shown = set(work) - {"id", "type", "author", "issued", "DOI", "note"}
    assert "title" in shown and all(work[field] in entry for field in shown)


def test_the_short_and_full_forms():
    assert REFERENCES["getis1992"].citation == "Getis and Ord (1992)"
    assert REFERENCES["nakaya2005"].citation == "Nakaya and others (2005)"
    assert REFERENCES["venables2002"].entry == (
        "Venables, W. N. and Ripley, B. D. (2002). Modern Applied Statistics with S. Edition 4, "
        "Springer, New York."
    )
    assert REFERENCES["wheeler2007"].entry.endswith("Planning A, 39(10), 2464–2481.")
    assert (REFERENCES["wheeler2007"].doi, REFERENCES["cliff1981"].doi) == ("10.1068/a38325", "")


def test_the_works_cannot_be_changed():
    with pytest.raises(TypeError):
        REFERENCES["anselin1995"] = None
    with pytest.raises(AttributeError):
        REFERENCES["anselin1995"].doi = ""


def test_the_bibliography_is_current():
    assert bibliography.PAGE.read_text(encoding="utf-8") == bibliography.page(), "./dev docs"


def test_the_citation_file_agrees_with_the_plugins_metadata():
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert {
        "cff-version: 1.2.0",
        f"version: {gwr_engine.__version__}",
        f"title: {metadata()['name']}",
        f"license: {metadata()['license']}",
        f"  - name: {metadata()['author']}",
    } <= set(lines)
