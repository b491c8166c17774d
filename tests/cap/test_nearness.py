"""The index of places never misses one that a comparison with each would find."""

from random import Random

import pytest
import shapely

from warnrelay.cap.areas.geocodes import Code
from warnrelay.cap.areas.nearness import PlaceIndex, may_overlap
from warnrelay.cap.areas.places import Outline, Part, Place


def drawn(west):
    return Outline.of(shapely.box(west, 40, west + 2, 42))


def any_place(rng):
    def part():
        schemes = rng.sample(["UGC", "SAME", "EMMA_ID"], rng.randrange(3))
        codes = frozenset(Code(scheme, str(rng.randrange(9))) for scheme in schemes)
        west = rng.choice([None, 10, 11, 15, 179, -181, -179.5])
        return Part(codes, outline=west and drawn(west))

    return Place(tuple(part() for _ in range(rng.randint(1, 2))))


@pytest.mark.parametrize("seed", range(3))
def test_it_names_every_place_that_may_overlap(seed):
    rng = Random(seed)
    places = [any_place(rng) for _ in range(60)]
    index = PlaceIndex(places)
    for place in places:
        meant = {number for number, other in enumerate(places) if may_overlap(place, other)}
        assert meant <= set(index.near(place))


@pytest.mark.parametrize(
    "part",
    [lambda n: Part(outline=drawn(3 * n)), lambda n: Part(frozenset({Code("UGC", str(n))}))],
    ids=["shapes", "codes"],
)
def test_it_leaves_out_those_that_are_surely_elsewhere(part):
    places = [Place((part(number),)) for number in range(50)]
    assert PlaceIndex(places).near(places[7]) == [7]
    assert PlaceIndex([]).near(places[7]) == []


@pytest.mark.parametrize(("east", "north"), [(1, 0), (-1, 0), (0, 1), (0, -1)])
@pytest.mark.parametrize(("apart", "may"), [(1, True), (2, True), (3, False)])
def test_two_shapes_may_overlap_if_their_bounds_at_least_touch(east, north, apart, may):
    def square(west, south):
        return Place((Part(outline=Outline.of(shapely.box(west, south, west + 2, south + 2))),))

    assert may_overlap(square(10, 40), square(10 + east * apart, 40 + north * apart)) is may
