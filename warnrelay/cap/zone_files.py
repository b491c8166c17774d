"""The features of a map file: GeoJSON, or shapefiles, loose or zipped."""

import json
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapefile

from warnrelay.cap.shapes import Shape, polygon
from warnrelay.errors import InputError
from warnrelay.inputs.files import read_bytes, read_text

MAX_BYTES = 128 << 20  # of a file, and of all that a zip unpacks to
_SHAPEFILE_PARTS = (".shp", ".dbf", ".prj")
_POLYGON_TYPES = (shapefile.POLYGON, shapefile.POLYGONZ, shapefile.POLYGONM)
# WGS 84, and the datums of North America, Europe and Australia, which lie within metres of it.
_IN_DEGREES = re.compile(r"CRS:?8[34]|\b(4326|4269|4258|4283|7844|4979)\b", re.IGNORECASE)
_PROJECTED = re.compile(r'PROJ(?:CS|CRS)\s*\[\s*"([^"]*)', re.IGNORECASE)
_CURE = "Convert it to degrees, as with `ogr2ogr -t_srs EPSG:4326`"


class Feature(NamedTuple):
    columns: dict[str, Any]  # by name, in lower case
    shapes: list[Shape]


def read_features(path: Path) -> list[Feature]:
    """Those that have an area."""
    if path.suffix.lower() in (".zip", ".shp"):
        features = _read_shapefiles(path)
    else:
        features = _read_geojson(path)
    if not features:
        raise InputError(f"{path}: holds no Polygon or MultiPolygon")
    return features


def read_area(path: Path) -> list[Shape]:
    return [shape for feature in read_features(path) for shape in feature.shapes]


def _read_geojson(path: Path) -> list[Feature]:
    text = read_text(path, MAX_BYTES)
    found = []
    place = ""
    try:
        top = json.loads(text, object_hook=_compact)
        _check_crs(path, top)
        for number, feature in enumerate(top.get("features", [top]), 1):
            place = f"feature {number}: "
            columns = {"id": feature.get("id")} | (feature.get("properties") or {})
            if shapes := list(_shapes(feature.get("geometry", feature))):
                found.append(Feature(columns, shapes))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {place}not GeoJSON in degrees: {error}") from None
    except (AttributeError, IndexError, KeyError, TypeError, OverflowError):
        raise InputError(f"{path}: {place}not laid out as GeoJSON") from None
    return found


def _compact(table: dict[str, Any]) -> dict[str, Any]:
    """Rings become arrays as soon as they are read: lists of floats take ten times the memory."""
    table = _lower(table)
    kind = str(table.get("type")).strip().lower()
    if kind in ("polygon", "multipolygon") and "coordinates" in table:
        coordinates = table.pop("coordinates")
        polygons = [coordinates] if kind == "polygon" else coordinates
        table["rings"] = [
            np.array([corner[:2] for corner in rings[0]], dtype=float)
            for rings in polygons
            if rings
        ]
    return table


def _shapes(geometry: dict[str, Any] | None) -> Iterator[Shape]:
    if geometry:
        for part in geometry.get("geometries", ()):
            yield from _shapes(part)
        yield from map(polygon, geometry.get("rings", ()))


def _check_crs(path: Path, top: dict[str, Any]) -> None:
    properties = (top.get("crs") or {}).get("properties") or {}
    name = str(properties.get("name") or properties.get("code") or "")
    if name and not _IN_DEGREES.search(name):
        raise InputError(f"{path}: is in the projection {name[:100]}. {_CURE}")


def _read_shapefiles(path: Path) -> list[Feature]:
    files = _unzip(path) if path.suffix.lower() == ".zip" else _beside(path)
    stems = [name.removesuffix(".shp") for name in files if name.endswith(".shp")]
    if not stems:
        raise InputError(f"{path}: holds no shapefile")
    features: list[Feature] = []
    for stem in stems:
        if f"{stem}.dbf" not in files:
            raise InputError(f"{path}: its .dbf file is missing, and that holds the codes")
        if projected := _PROJECTED.search(files.pop(f"{stem}.prj", b"").decode("latin-1")):
            raise InputError(f"{path}: is in the projection {projected[1][:100]}. {_CURE}")
        try:
            features += _records(files.pop(f"{stem}.shp"), files.pop(f"{stem}.dbf"))
        except (shapefile.ShapefileException, struct.error, ValueError, LookupError) as error:
            raise InputError(f"{path}: not a whole shapefile in degrees: {error}") from None
    return features


def _records(shp: bytes, dbf: bytes) -> Iterator[Feature]:
    if int.from_bytes(shp[24:28]) * 2 > len(shp):  # the header gives its length in 16-bit words
        raise ValueError("it is cut short")
    with shapefile.Reader(shp=BytesIO(shp), dbf=BytesIO(dbf), encodingErrors="replace") as reader:
        for number, shape in enumerate(reader.iterShapes()):
            record = reader.record(number)  # None if it was deleted
            if record is not None and shape and shape.shapeType in _POLYGON_TYPES:
                corners = np.array(shape.points, dtype=float)[:, :2]
                rings = np.split(corners, list(shape.parts)[1:])  # a hole adds nothing
                yield Feature(_lower(record.as_dict()), [polygon(ring) for ring in rings])


def _unzip(path: Path) -> dict[str, bytes]:
    """A shapefile's parts, by their names in lower case."""
    try:
        with zipfile.ZipFile(BytesIO(read_bytes(path, MAX_BYTES))) as archive:
            parts = [part for part in archive.infolist() if _is_part(part.filename)]
            if sum(part.file_size for part in parts) > MAX_BYTES:
                raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES:,} bytes")
            return {part.filename.lower(): archive.read(part) for part in parts}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be unzipped: {error}") from None


def _beside(path: Path) -> dict[str, bytes]:
    files = {path.name.lower(): read_bytes(path, MAX_BYTES)}
    for other in path.parent.iterdir():
        if other != path and other.stem == path.stem and _is_part(other.name):
            files[other.name.lower()] = read_bytes(other, MAX_BYTES)
    return files


def _is_part(name: str) -> bool:
    return name.lower().endswith(_SHAPEFILE_PARTS) and not Path(name).name.startswith(".")


def _lower(table: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in table.items()}
