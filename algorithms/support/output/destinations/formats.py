"""What each kind of destination can hold, and how its writer is set up."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from osgeo import gdal

from ...common import compat
from ...common.names import distinct_names
from ..files.tables import DATABASES

SHAPEFILE, MAPINFO = "ESRI Shapefile", "MapInfo File"
KML = ("KML", "LIBKML")
OF_SEVERAL_FILES = (SHAPEFILE, MAPINFO)
SINGLE_LAYER = (*OF_SEVERAL_FILES, "CSV", "GeoJSON", "GeoJSONSeq", "FlatGeobuf")
_COORDINATE_TOLERANCES = {MAPINFO: 0.1, "OpenFileGDB": 1e-3, "FileGDB": 1e-3}
POSTGRES_NAME_BYTES = 63
_NAME_BYTES = {SHAPEFILE: 10, MAPINFO: 31, "postgres": POSTGRES_NAME_BYTES}
# What a name cannot hold, and what stands for it.
_UNFIT_IN_NAMES = dict.fromkeys((SHAPEFILE, "CSV"), (r"[\x00-\x1f]+", " "))
_UNFIT_IN_NAMES[MAPINFO] = (r"^\d|[^A-Za-z0-9_]", "_")
_UNFIT_IN_NAMES["GML"] = (r"^(?=[\d.])|[^\w.]", "_")
_NUMBER = re.compile(r"\s*[-+]?[\d.]+([eEdD][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Format:
    """``key`` is GDAL's driver for a file, and else QGIS's provider."""

    key: str

    @property
    def title(self) -> str:
        return {
            SHAPEFILE: "Shapefile",
            MAPINFO: "MapInfo",
            "GPKG": "GeoPackage",
            "postgres": "PostGIS",
        }.get(self.key, self.key)

    @property
    def text_bytes(self) -> int | None:
        return 254 if self.key in OF_SEVERAL_FILES else None

    @property
    def trims_times(self) -> bool:
        # A Shapefile gets dates with times as text.
        return not (compat.KEEPS_WHOLE_TIMES or self.key in ("memory", "postgres", SHAPEFILE))

    @property
    def is_exact(self) -> bool:
        """Whether it holds any number and text as it is, and tells an empty text from NULL."""
        return self.key in (*DATABASES, "memory", "postgres")

    @property
    def coordinate_tolerance(self) -> float:
        """How far it may move a coordinate."""
        if self.is_in_wgs_84:  # in degrees: its writer may take another way between the datums
            return 0.01
        return _COORDINATE_TOLERANCES.get(self.key, 1e-6)

    @property
    def is_in_wgs_84(self) -> bool:
        """Whether its standard demands that, so that its writer reprojects."""
        return self.key in (*KML, "GeoJSONSeq", "GPX")

    def holds(self, kind: str) -> bool:
        """``kind`` is one of GDAL's field types, such as Binary."""
        if self.key in ("memory", "postgres"):
            # QGIS sends bytes to PostGIS as text, which garbles them.
            return (self.key, kind) != ("postgres", "Binary")
        driver = gdal.GetDriverByName(self.key)
        kinds = driver and driver.GetMetadataItem("DMD_CREATIONFIELDDATATYPES")
        return kind in kinds.split() if kinds else kind == "Integer64"

    def names(self, own: Sequence[str], new: Sequence[str], taken: Sequence[str]) -> list[str]:
        """The user's fields first. They keep their names wherever the format allows."""
        if self.key in _UNFIT_IN_NAMES:
            respell = partial(re.sub, *_UNFIT_IN_NAMES[self.key])
            own, new = list(map(respell, own)), list(map(respell, new))
        size = _NAME_BYTES.get(self.key)
        kept = list(own) if self.key == "memory" else distinct_names(own, taken, size)
        return kept + distinct_names(new, [*taken, *kept], size)

    def layer_options(self, names: Sequence[str], fid_is_key: bool) -> dict[str, str]:
        """What the format needs to give back the user's fields and features as they are."""
        if self.key == "FlatGeobuf":  # its index would reorder the features
            return {"SPATIAL_INDEX": "NO"}
        if self.key == "CSV" and any(map(_NUMBER.fullmatch, names)):
            return {"STRING_QUOTING": "ALWAYS"}  # or GDAL would read the header as a feature
        if self.key not in DATABASES:
            return {}
        key, geometry = ("fid", "geom") if self.key == "GPKG" else ("ogc_fid", "GEOMETRY")
        return {
            "FID": key if fid_is_key else distinct_names([key], names)[0],
            "GEOMETRY_NAME": distinct_names([geometry], names)[0],
        }
