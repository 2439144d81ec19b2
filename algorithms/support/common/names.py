"""Names that stay distinct, also where case is ignored or length is limited."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import count


def cut_to_bytes(text: str, size: int | None) -> str:
    """To ``size`` bytes of UTF-8, never inside a character."""
    return text if size is None else text.encode(errors="replace")[:size].decode(errors="ignore")


def _cut(name: str, size: int | None) -> str:
    return name if size is None else cut_to_bytes(name, size).rstrip()


def distinct_names(
    wanted: Sequence[str], taken: Iterable[str] = (), size: int | None = None
) -> list[str]:
    """A name that is taken gets _2, _3… Names that fit as they are have the first claim."""
    used = {name.casefold() for name in taken}
    result: dict[int, str] = {}
    for number, name in enumerate(wanted):
        if name and _cut(name, size) == name and name.casefold() not in used:
            result[number] = name
            used.add(name.casefold())
    for number, name in enumerate(wanted):
        suffixes = ("" if copy == 1 else f"_{copy}" for copy in count(1))
        while number not in result:
            suffix = next(suffixes)
            candidate = _cut(name or "field", size and size - len(suffix)) + suffix
            if candidate.casefold() not in used:
                result[number] = candidate
                used.add(candidate.casefold())
    return [result[number] for number in range(len(wanted))]


def split_names(text: str, known: Sequence[str]) -> list[str]:
    """A list of names in one text. A comma or semicolon within a ``known`` name stays."""
    parts, names = re.split("([,;])", text), []
    while parts:
        size = next((n for n in range(len(parts), 0, -2) if "".join(parts[:n]) in known), 0)
        names.append("".join(parts[:size]) if size else parts[0].strip())
        del parts[: (size or 1) + 1]
    return names
