"""Takes the place that a later message names away from an earlier warning's."""

from collections.abc import Container, Iterable
from functools import lru_cache
from typing import NamedTuple

import shapely
from shapely import Geometry, affinity

from warnrelay.cap.areas.exact_outline import DRAWN_MARGIN_M, ZONE_MARGIN_M
from warnrelay.cap.areas.geocodes import Code, Geocodes
from warnrelay.cap.areas.nearness import finest_shared_schemes, turns_that_meet
from warnrelay.cap.areas.places import Outline, Part, Place, outline_of, shapes_of

_MOST = 0.75  # of an old shape, which a redrawing covers
_LEAST_GAIN = 0.25  # new ground that it adds, as a share of the ground that it gives up
_DEGREE_M = 111_200


class Remainder(NamedTuple):
    """What is left of a warning's place."""

    parts: tuple[Part, ...]
    is_in_doubt: bool = False  # a part is left only because it could not be compared


def subtract(
    parts: tuple[Part, ...], named: Place, geocodes: Geocodes, *, redrawable: Container[Part]
) -> Remainder:
    """Return what is left of `parts` without `named`, which may redraw a redrawable one."""
    if named.is_everywhere:
        return Remainder(())
    has_shapes = all(part.outline for part in named.parts) and not named.goes_by_codes
    left: list[Part] = []
    is_in_doubt = False
    for part in parts:
        may_redraw = part in redrawable
        if has_shapes and part.outline:
            rest = _by_shapes(part, named, geocodes, may_redraw)
        else:
            rest = _by_best_means(part, named, geocodes, may_redraw)
        left += rest.parts
        is_in_doubt |= rest.is_in_doubt
    return Remainder(tuple(left), is_in_doubt)


def sure_ground(parts: Iterable[Part], geocodes: Geocodes) -> Geometry:
    """Return the ground that these parts surely cover."""
    return shapely.union_all([one.shrunk() for part in parts for one in _outlines(part, geocodes)])


def redraws(place: Place, old: Geometry) -> bool:
    """Whether one of a place's shapes is an old one drawn anew, and so replaces all of it.

    It must cover most of the old shape, and add ground as well as give some up. One that stays
    inside may be a bulletin for a part, and one with a hole leaves ground out on purpose. So `old`
    must be whole: a bulletin for a part may well reach beyond what an earlier one has left.
    """
    for outline in place.outlines:
        for turn in turns_that_meet(Outline(b"", old.bounds), outline):
            new = affinity.translate(outline.shrunk(), turn)
            shared = new.intersection(old).area
            has_moved = new.area - shared >= _LEAST_GAIN * (old.area - shared)
            if shared >= _MOST * old.area and has_moved and not _has_holes(outline):
                return True
    return False


def _by_best_means(part: Part, named: Place, geocodes: Geocodes, may_redraw: bool) -> Remainder:
    if part.is_bare:
        is_named = part in named.parts or (part.names and part.names <= named.names)
        return Remainder(()) if is_named else Remainder((part,), is_in_doubt=True)
    codes = named.codes
    is_drawn = named.outlines and not named.goes_by_codes
    shared = finest_shared_schemes(part.codes, codes)
    if shared and not (part.outline and is_drawn):
        return _by_codes(part, codes, shared, named.names)
    return _by_shapes(part, named, geocodes, may_redraw)


def _by_codes(
    part: Part, codes: frozenset[Code], schemes: set[str], names: frozenset[str]
) -> Remainder:
    """Subtract the codes of these schemes. The part is gone once they are all used up."""
    compared = {code for code in part.codes if code.scheme in schemes}
    taken = {code for code in compared if code in codes or code.whole_county in codes}
    if not taken:
        return Remainder((part,))
    if taken == compared:
        return Remainder(())
    rest = part._replace(codes=part.codes - taken, names=part.names - names or part.names)
    return Remainder((rest,))


def _by_shapes(part: Part, named: Place, geocodes: Geocodes, may_redraw: bool) -> Remainder:
    theirs = named.outlines
    if part.outline and len(theirs) == len(named.parts):
        if part.outline in theirs:
            return Remainder(())
        if not any(turns_that_meet(part.outline, one) for one in theirs):
            return Remainder((part,))
    return cut_by_shapes(part, named, geocodes, may_redraw)


@lru_cache(maxsize=1024)  # related messages are gone through again whenever one is added
def cut_by_shapes(part: Part, named: Place, geocodes: Geocodes, may_redraw: bool) -> Remainder:
    """Subtract shapes, or zones' shapes. Slivers thinner than their margins are dropped."""
    ours = _outlines(part, geocodes)
    theirs = [_outlines(one, geocodes) for one in named.parts]
    if not ours or not any(theirs):
        return Remainder((part,), is_in_doubt=True)
    known = [one for outlines in theirs for one in outlines]
    whole = shapely.union_all([one.geometry for one in ours])
    rest = whole
    for one in known:
        for turn in turns_that_meet(Outline(b"", whole.bounds), one):
            rest = rest.difference(affinity.translate(one.shrunk(), turn))
    if rest.is_empty:
        return Remainder(())
    if rest.area >= 0.999 * whole.area:
        return Remainder((part,), is_in_doubt=not all(theirs))
    if may_redraw and part.outline and redraws(named, whole):
        return Remainder(())
    are_drawn = part.outline and all(one.outline for one in named.parts)
    margin = (DRAWN_MARGIN_M if are_drawn else ZONE_MARGIN_M) / _DEGREE_M
    slack = max(one.slack for one in ours)
    thinnest = margin / 2 + slack + max(one.slack for one in known)
    mean_width = 2 * whole.area / whole.length
    thinnest = min(thinnest, mean_width / 10)  # what is left of a river or a road is no sliver
    pieces = [one for one in shapely.get_parts(rest) if not one.buffer(-thinnest).is_empty]
    if not pieces:
        return Remainder(())
    return Remainder((part._replace(outline=Outline.of(shapely.union_all(pieces), slack)),))


def _has_holes(outline: Outline) -> bool:
    return bool(shapely.get_num_interior_rings(shapely.get_parts(outline.geometry)).any())


def _outlines(part: Part, geocodes: Geocodes) -> list[Outline]:
    if part.outline:
        return [part.outline]
    return [outline_of(shape) for shape in shapes_of(part, geocodes) if not shape.is_point]
