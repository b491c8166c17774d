"""Areas from the operator's GeoJSON: a table of geocodes, or a fallback for a whole feed."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from warnrelay.cap.shapes import Shape, polygon
from warnrelay.errors import InputError
from warnrelay.inputs.files import read_text

MAX_BYTES = 128 << 20
_ANY_SCHEME = ("id", "code", "geocode", "value")


class Geocodes:
    """The shapes that geocodes stand for, from the operator's GeoJSON file if there is one."""

    def __init__(self, path: Path | None = None) -> None:
        self._shapes: dict[tuple[str, str], list[Shape]] = {}
        if path is None:
            return
        for properties, shapes in _features(path):
            for key in _keys(properties):
                self._shapes.setdefault(key, []).extend(shapes)

    def resolve(self, geocodes: Iterable[tuple[str, str]]) -> list[Shape]:
        """An area's codes often say the same in several schemes. One, found whole, is enough."""
        schemes: dict[str, list[list[Shape]]] = {}
        for label, value in geocodes:
            whole = self._find(label, value)
            parts = [whole] if whole else [self._find(label, word) for word in value.split()]
            schemes.setdefault(label.lower(), []).extend(parts)
        if not any(all(parts) for parts in schemes.values()):
            return []
        return [shape for parts in schemes.values() for part in parts for shape in part]

    def _find(self, label: str, value: str) -> list[Shape]:
        code = _code(value)
        return self._shapes.get((label.lower(), code)) or self._shapes.get(("", code), [])


def read_area(path: Path) -> list[Shape]:
    return [shape for _, shapes in _features(path) for shape in shapes]


def _keys(properties: dict[str, Any]) -> set[tuple[str, str]]:
    """Each (scheme, code) by which a feature can be found."""
    own_scheme = str(properties.get("valuename", "")).strip().lower()
    keys = set()
    for label, given in properties.items():
        if label == "valuename":
            continue
        scheme = own_scheme if label in _ANY_SCHEME else label
        values = given if isinstance(given, list) else [given]
        for value in values:
            is_row_number = label == "id" and isinstance(value, int)
            if isinstance(value, str | int) and not is_row_number:
                keys.add((scheme, _code(value)))
    return keys


def _code(value: str | int) -> str:
    code = str(value).strip().lower()
    return code.lstrip("0") if code.isdigit() else code  # spreadsheets drop leading zeros


def _features(path: Path) -> list[tuple[dict[str, Any], list[Shape]]]:
    text = read_text(path, MAX_BYTES)
    found = []
    place = ""
    try:
        top = _lower(json.loads(text))
        for number, feature in enumerate(map(_lower, top.get("features", [top])), 1):
            place = f"feature {number}: "
            properties = {"id": feature.get("id")} | _lower(feature.get("properties") or {})
            if shapes := list(_shapes(feature.get("geometry", feature))):
                found.append((properties, shapes))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {place}not GeoJSON in degrees: {error}") from None
    except (AttributeError, IndexError, KeyError, TypeError, OverflowError):
        raise InputError(f"{path}: {place}not laid out as GeoJSON") from None
    if not found:
        raise InputError(f"{path}: holds no Polygon or MultiPolygon")
    return found


def _shapes(geometry: Any) -> Iterator[Shape]:
    geometry = _lower(geometry or {})
    kind = str(geometry.get("type")).strip().lower()
    for part in geometry.get("geometries", ()):
        yield from _shapes(part)
    if kind in ("polygon", "multipolygon"):
        coordinates = geometry["coordinates"]
        polygons = [coordinates] if kind == "polygon" else coordinates
        for rings in polygons:
            yield polygon(np.array([(lon, lat) for lon, lat, *_ in rings[0]], dtype=float))


def _lower(table: Any) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in table.items()}
