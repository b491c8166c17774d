"""Tells quickly whether places may share ground, by their codes or else by their bounds."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import shapely

from warnrelay.cap.areas.geocodes import Code
from warnrelay.cap.areas.places import Outline, Place, finest

TURNS = (0, 360, -360)  # shifts in longitude, at which places by the antimeridian can meet


class _Form(NamedTuple):
    """How a place is given."""

    schemes: frozenset[str]
    is_drawn: bool  # in every part

    @classmethod
    def of(cls, place: Place) -> "_Form":
        schemes = frozenset(code.scheme for code in place.codes)
        return cls(schemes, is_drawn=all(part.outline for part in place.parts))

    def is_comparable_with(self, other: "_Form") -> bool:
        return bool(self.schemes & other.schemes) or (self.is_drawn and other.is_drawn)


class PlaceIndex:
    """Finds, among many places, those that are near another, without looking at each."""

    def __init__(self, places: Sequence[Place]) -> None:
        self._by_code: dict[Code, list[int]] = defaultdict(list)
        self._by_form: dict[_Form, list[int]] = defaultdict(list)
        self._owners: list[int] = []  # of the boxes in the tree
        boxes = []
        for index, place in enumerate(places):
            self._by_form[_Form.of(place)].append(index)
            for code in place.codes:
                self._by_code[code].append(index)
            for outline in place.outlines:
                self._owners.append(index)
                boxes.append(shapely.box(*outline.bounds))
        self._tree = shapely.STRtree(boxes)

    def near(self, place: Place) -> list[int]:
        """Return the indexes of all that `may_overlap` a place, and perhaps of a few more."""
        found = {index for code in place.codes for index in self._by_code.get(code, ())}
        for west, south, east, north in (outline.bounds for outline in place.outlines):
            boxes = [shapely.box(west + turn, south, east + turn, north) for turn in TURNS]
            _, met = self._tree.query(boxes)
            found.update(self._owners[one] for one in met)
        own_form = _Form.of(place)
        for form, indexes in self._by_form.items():
            if not form.is_comparable_with(own_form):
                found.update(indexes)
        return sorted(found)


def may_overlap(one: Place, other: Place) -> bool:
    """Whether two places can share ground, by their codes or else the bounds of their shapes."""
    if shared := finest_shared_schemes(one.codes, other.codes):
        return any(code.scheme in shared for code in one.codes & other.codes)
    pairs = ((ours.outline, theirs.outline) for ours in one.parts for theirs in other.parts)
    return any(not (ours and theirs) or turns_that_meet(ours, theirs) for ours, theirs in pairs)


def finest_shared_schemes(one: frozenset[Code], other: frozenset[Code]) -> set[str]:
    shared = {code.scheme for code in one} & {code.scheme for code in other}
    return {code.scheme for code in finest(code for code in one if code.scheme in shared)}


def turns_that_meet(one: Outline, other: Outline) -> list[int]:
    """Return the shifts in longitude at which the other's bounds overlap the first's."""
    west, south, east, north = one.bounds
    left, bottom, right, top = other.bounds
    if top < south or north < bottom:
        return []
    return [turn for turn in TURNS if left + turn <= east and west <= right + turn]
