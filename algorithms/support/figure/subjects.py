"""Which maps a result has for a figure, and which of them a list of names asks for."""

from __future__ import annotations

from dataclasses import dataclass

from ....gwr_engine import GWRError
from ...reports import colours
from ...reports.patterns.moran import tested_values
from ...reports.prose.labels import field_label
from ..common.compat import tr
from ..common.names import split_names
from ..result_layer import ResultLayer

_NO_MAPS = ("status", "time_from", "time_to", "quadrant", "extrapolated", "neighbours", "component")
_PER_TERM = ("b_", "p_", "sig_", "opacity_")
# What a result without slopes is about, by the start of a field's name.
_MAIN = ("cluster", "gi_bin", "predicted", "mean_", "l1_", "cond_num", "true_", "b_")


@dataclass(frozen=True)
class Subject:
    """``field`` is the usual name of a field or band. A coefficient's is of that ``term``."""

    field: str
    title: str
    term: str = ""

    @property
    def name(self) -> str:
        return self.term or self.field

    @property
    def is_signed(self) -> bool:
        return colours.is_signed(self.field)


def _title(result: ResultLayer, field: str) -> str:
    fields = [result.settings.get(name) for name in ("FIELD", "BASE_FIELD", "LAG_FIELD")]
    tested = tested_values(*fields) if fields[0] else ""
    patterns = {"cluster": tr("Clusters"), "gi_bin": tr("Hot and cold spots")}
    if field in patterns:
        return f"{patterns[field]}: {tested}" if tested else patterns[field]
    return field_label(field)


def subjects_of(result: ResultLayer) -> list[Subject]:
    """The slopes first, and then the constant and the other figures."""
    terms = sorted(result.terms, key="const".__eq__)
    found = [Subject(f"b_{t}", tr("Constant") if t == "const" else t, t) for t in terms]
    others = (n for n in result.measures if n not in _NO_MAPS and not n.startswith(_PER_TERM))
    in_order = sorted(others, key=lambda name: name.startswith(("se_", "t_")))
    return found + [Subject(name, _title(result, name)) for name in in_order]


def usual_subjects(result: ResultLayer) -> list[Subject]:
    found = subjects_of(result)
    kinds = [[each for each in found if each.term not in ("", "const")]]
    kinds += [[each for each in found if each.field.startswith(start)] for start in _MAIN]
    return next(filter(None, kinds), found[:1])


def chosen_subjects(result: ResultLayer, text: str) -> list[Subject]:
    """``text`` lists terms, or other fields, with commas. Empty takes the usual ones."""
    found = subjects_of(result)
    # A term's own name goes before a field's.
    known = {each.field: each for each in found} | {each.name: each for each in reversed(found)}
    in_any_case = {each.title.casefold(): each for each in found}
    in_any_case |= {name.casefold(): each for name, each in known.items()}
    chosen = []
    for name in filter(None, split_names(text, list(known))):
        subject = known.get(name) or in_any_case.get(name.casefold())
        if subject is None:
            message = tr(
                "The layer '{layer}' has no term '{name}'. Under 'Terms', list any of: {list}."
            )
            choices = ", ".join(each.name for each in found)
            raise GWRError(message.format(layer=result.layer.name(), name=name, list=choices))
        chosen.append(subject)
    return list(dict.fromkeys(chosen)) or usual_subjects(result)
