"""The places that messages name, as geocodes and as the agency's own shapes."""

from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry

from warnrelay.cap.agencies import meaning
from warnrelay.cap.areas.geocodes import Code, Geocodes
from warnrelay.cap.areas.shapes import Points, Shape
from warnrelay.wire.basis import GROUND_BYTES

_MOST_CORNERS = 2000  # of a shape that is kept
_MOST_TANGLED_CORNERS = 300  # of one that crosses itself, which is slow to mend
_TOLERANCES = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03)  # of its size; the first that will do


class Outline(NamedTuple):
    """A shape as the agency drew it, holes and all."""

    wkb: bytes
    bounds: tuple[float, float, float, float]
    slack: float = 0  # degrees by which its edge may have moved, if it had to be simplified

    @classmethod
    def of(cls, geometry: Geometry, slack: float = 0) -> "Outline":
        return cls(geometry.wkb, geometry.bounds, slack)

    @property
    def geometry(self) -> Geometry:
        return shapely.from_wkb(self.wkb)

    def grown(self) -> Geometry:
        """Return a geometry that surely holds all of the shape."""
        return self._moved_outward(self.slack)

    def shrunk(self) -> Geometry:
        """Return a geometry that surely lies inside the shape."""
        return self._moved_outward(-self.slack)

    def _moved_outward(self, degrees: float) -> Geometry:
        if not degrees:
            return self.geometry
        return self.geometry.buffer(degrees, quad_segs=2, join_style="mitre")


class Part(NamedTuple):
    """One shape of a CAP <area>, or a whole <area> that has no shape."""

    codes: frozenset[Code] = frozenset()  # in every scheme that the area gives
    names: frozenset[str] = frozenset()  # from its <areaDesc>
    outline: Outline | None = None

    @property
    def is_bare(self) -> bool:
        """Whether the part has neither a shape nor a code, but at most names."""
        return not (self.codes or self.outline)


class Place(NamedTuple):
    """All the areas of one <info> block. If every part is bare, it means everywhere."""

    parts: tuple[Part, ...] = (Part(),)
    goes_by_codes: bool = False  # as with VTEC, whose shapes need not be those of what it ends

    @property
    def is_everywhere(self) -> bool:
        return all(part.is_bare for part in self.parts)

    @property
    def codes(self) -> frozenset[Code]:
        return frozenset().union(*(part.codes for part in self.parts))

    @property
    def outlines(self) -> list[Outline]:
        return [part.outline for part in self.parts if part.outline]

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(part.names for part in self.parts))


class LookedUp(NamedTuple):
    """An area's codes, by whether the zone tables have them."""

    found: list[Code]
    missing: list[Code]


def outline_of(shape: Shape, holes: Sequence[Shape] = ()) -> Outline:
    """Return a shape, less its own holes and these, in few enough corners to be kept."""
    geometry, slack = _enclosed(shape.ring)
    for ring in (*shape.holes, *(hole.ring for hole in holes)):
        hole, its_slack = _enclosed(ring)
        holed = geometry.difference(hole)
        if holed.area < geometry.area and not holed.is_empty:
            geometry, slack = holed, max(slack, its_slack)
    return Outline.of(geometry, slack)


def _enclosed(ring: Points) -> tuple[Geometry, float]:
    """Return what a ring encloses, and by how many degrees its edge may have moved."""
    if (exact := _filled(ring)) is not None:
        return exact, 0
    size = float(np.ptp(ring, axis=0).max())
    for tolerance in _TOLERANCES:
        if (simpler := _filled(_simplified(ring, size * tolerance))) is not None:
            return simpler, 2 * size * tolerance
    return shapely.LineString(ring).convex_hull, size


def _simplified(ring: Points, step: float) -> Points:
    """Return a ring within two steps of this one. One too intricate to simplify stays long."""
    on_grid = (ring / step).round() * step
    moved: Points = on_grid[np.diff(on_grid, axis=0, prepend=np.inf).any(axis=1)]
    if len(moved) > 15 * _MOST_CORNERS:
        return moved
    line = shapely.LineString(moved).simplify(step, preserve_topology=False)
    corners: Points = shapely.get_coordinates(line)
    return corners


def _filled(ring: Points) -> Geometry | None:
    """Return a ring's inside, or None if it has too many corners to be worked with quickly."""
    if len(ring) < 4:
        return shapely.LineString(ring)
    if len(ring) > _MOST_CORNERS:
        return None
    polygon = shapely.Polygon(ring)
    if polygon.is_valid:
        return polygon
    if len(ring) > _MOST_TANGLED_CORNERS:
        return None
    mended = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    return shapely.LineString(ring) if mended.is_empty else mended


def finest(codes: Iterable[Code]) -> set[Code]:
    """Leave out the codes that only repeat others coarsely, as a county repeats its zones."""
    codes = set(codes)
    schemes = {code.scheme for code in codes}
    coarser = {one for scheme in schemes for one in meaning.scheme(scheme).coarser}
    return {code for code in codes if code.scheme not in coarser}


def look_up(codes: Iterable[Code], geocodes: Geocodes) -> LookedUp:
    """Find one area's codes in the tables. One scheme whose codes are all found is enough."""
    codes = list(dict.fromkeys(codes))
    missing = {code for code in codes if not geocodes.find(code)}
    whole = {code.scheme for code in codes} - {code.scheme for code in missing}
    if whole:
        needed = finest(code for code in codes if code.scheme in whole)
        return LookedUp(found=[code for code in codes if code in needed], missing=[])
    needed = finest(codes)
    return LookedUp(
        found=[code for code in codes if code in needed - missing],
        missing=[code for code in codes if code in needed & missing],
    )


def shapes_of(part: Part, geocodes: Geocodes) -> list[Shape]:
    """Return shapes that hold all of a part, or none if we do not know where all of it is."""
    if part.outline is None:
        codes = look_up(sorted(part.codes), geocodes)
        found = [shape for code in codes.found for shape in geocodes.find(code)]
        return [] if codes.missing else found
    pieces = shapely.get_parts(part.outline.grown())
    edges = [piece.exterior if piece.geom_type == "Polygon" else piece for piece in pieces]
    return [Shape(shapely.get_coordinates(edge)) for edge in edges]


def ground_digest(parts: Iterable[Part]) -> bytes:
    """Return a digest that is equal for parts that have the same codes or the same shapes."""
    keys = set()
    for part in parts:
        if part.outline:
            keys.add(part.outline.wkb.hex().upper())
        else:
            keys.update(repr([code]) for code in finest(part.codes))
    return sha256(repr(sorted(keys)).encode()).digest()[:GROUND_BYTES]
