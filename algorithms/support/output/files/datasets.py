"""Which files make up a data set, and whose a side file is."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class _Sides:
    """The extensions of the side files that GDAL writes, and of those that others may add."""

    written: tuple[str, ...] = ()
    others: tuple[str, ...] = ()


_ESRI_GRID = _Sides((".hdr", ".prj"), (".stx", ".clr"))
_SIDES = {
    ".shp": _Sides((".shx", ".dbf", ".prj", ".cpg"), (".qix", ".sbn", ".sbx", ".qpj")),
    ".dbf": _Sides((".cpg",)),
    ".csv": _Sides((), (".csvt",)),
    ".tab": _Sides((".id", ".dat", ".map"), (".ind",)),
    ".mif": _Sides((".mid",)),
    ".gml": _Sides((".xsd",), (".gfs",)),
    ".asc": _Sides((".prj",)),
    ".sdat": _Sides((".sgrd", ".prj")),
    ".rst": _Sides((".rdc",), (".ref",)),
    ".img": _Sides((), (".ige", ".rrd", ".rde")),
    **dict.fromkeys((".tif", ".tiff"), _Sides((), (".tfw",))),
    **dict.fromkeys((".bil", ".bip", ".bsq", ".flt"), _ESRI_GRID),
}
# Only one format has these, so the files beside them are what is left of such a data set.
_OF_ONE_FORMAT = (".shx", ".id", ".sgrd", ".rdc")
JOURNALS = ("-wal", "-journal")
# These follow a file's whole name.
_ENDINGS = (".aux.xml", ".ovr", ".msk", ".vat.dbf", ".vat.cpg", "-shm", *JOURNALS)


def same_file(first: Path, second: Path) -> bool:
    """Also for files that are yet to be made."""
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    names = [os.path.realpath(path) for path in (first, second)]
    if sys.platform in ("win32", "darwin"):
        names = [name.casefold() for name in names]
    return names[0] == names[1]


def is_among(path: Path, others: Iterable[Path]) -> bool:
    return any(same_file(path, other) for other in others)


def distinct(paths: Iterable[Path]) -> list[Path]:
    """Those that exist; once each, also where case is ignored."""
    found: list[Path] = []
    for path in filter(os.path.lexists, paths):
        if not is_among(
            path, (other for other in found if other.name.lower() == path.name.lower())
        ):
            found.append(path)
    return found


def _spellings(main: Path, suffixes: Iterable[str]) -> list[Path]:
    """Readers look for a side file's extension in either case."""
    return [main.with_suffix(case) for suffix in suffixes for case in (suffix, suffix.upper())]


def _sides(main: Path) -> _Sides:
    return _SIDES.get(main.suffix.lower(), _Sides())


def written_files(main: Path) -> list[Path]:
    return [main, *(main.with_suffix(suffix) for suffix in _sides(main).written)]


def existing_files(main: Path) -> list[Path]:
    """Every file that a reader of the data set may use; the main one first."""
    sides = _sides(main)
    mains = [main, *_spellings(main, [main.suffix.lower()] if sides.written else [])]
    appended = [main.with_name(main.name + ending) for ending in _ENDINGS]
    return distinct([*mains, *_spellings(main, sides.written + sides.others), *appended])


def _is_present(main: Path) -> bool:
    """Whether the files of this name are a data set of this format, or what is left of one."""
    distinctive = set(_sides(main).written) & set(_OF_ONE_FORMAT)
    return bool(distinct(_spellings(main, distinctive) if distinctive else [main]))


def replaced_files(main: Path) -> list[Path]:
    """What must go when a new data set takes this path, so that nothing stale is read with it."""
    present = _is_present(main)
    return [
        file
        for file in existing_files(main)
        if (present or file.name.startswith(main.name)) and other_owner(file, main) is None
    ]


def other_owner(file: Path, main: Path) -> Path | None:
    """The data set, other than ``main``, that has or would take this as a side file."""
    suffix = file.suffix.lower()
    kinds = [kind for kind, sides in _SIDES.items() if suffix in sides.written + sides.others]
    # Beside its Shapefile, a .dbf is a side file itself.
    kinds = [
        kind for kind in kinds if kind != main.suffix.lower() and kind not in _sides(main).written
    ]
    owners = _spellings(file, kinds)
    for ending in _ENDINGS:
        if file.name.lower().endswith(ending) and len(file.name) > len(ending):
            owners.append(file.with_name(file.name[: -len(ending)]))
    return next((each for each in distinct(owners) if not same_file(each, main)), None)


def foreign_file(main: Path, written: Iterable[Path]) -> tuple[Path, Path | None] | None:
    """The first of the files to write that is not this data set's, with its owner if known."""
    for file in written:
        owner = other_owner(file, main)
        if owner is not None:
            return file, owner
        if file != main and (file.is_dir() or not _is_present(main)):
            for strange in distinct([file, *_spellings(file, [file.suffix.lower()])]):
                return strange, None
    return None


def placing_order(files: Iterable[Path], main: Path) -> list[Path]:
    """The main file last, so that no reader meets half a data set."""
    return sorted(
        files, key=lambda f: (f.name.lower() == main.name.lower(), f.suffix not in _OF_ONE_FORMAT)
    )
