"""Compares the areas of alerts, by their packets' polygons and circles."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from math import cos, dist, radians, sin

import numpy as np
import shapely
from shapely import Geometry, affinity

from warnrelay.cap.areas.nearness import TURNS
from warnrelay.cap.areas.shapes import SPHERE_M, around
from warnrelay.wire import Alert, Flag
from warnrelay.wire.polygon import DEGREE, Point, unwrapped

_EARTH = shapely.box(-180, -90, 180, 90)


def hazard_of(alert: Alert) -> tuple[int, int, bool]:
    return alert.hazard_major, alert.hazard_minor, bool(alert.flags & Flag.TEST)


def touches(one: Alert, other: Alert) -> bool:
    return share_inside(other, [area_of(one)]) > 0


def is_contradicted(all_clear: Alert, alerts: Iterable[Alert]) -> bool:
    """Whether an all clear touches a warning of its hazard."""
    alike = (one for one in alerts if hazard_of(one) == hazard_of(all_clear))
    return any(not one.is_all_clear and touches(all_clear, one) for one in alike)


class AreaIndex:
    """Finds, among many alerts, those that another touches."""

    def __init__(self, alerts: Sequence[Alert]) -> None:
        self._alerts = alerts
        self._tree = shapely.STRtree([area_of(one) for one in alerts])

    def touched_by(self, alert: Alert) -> list[int]:
        """Return the indexes of the alerts that this one touches, in order."""
        west, south, east, north = area_of(alert).bounds
        turns = np.array(TURNS)
        _, near = self._tree.query(shapely.box(west + turns, south, east + turns, north))
        return [one for one in sorted(set(near.tolist())) if touches(alert, self._alerts[one])]


def share_inside(alert: Alert, areas: Iterable[Geometry]) -> float:
    """Return how much of an alert's area, from 0 to 1, is inside the others."""
    own = area_of(alert)
    near = [one for area in areas for one in _at_each_turn(area, own) if one.intersects(own)]
    if not near or not own.area:
        return 0.0
    return float(own.intersection(shapely.union_all(near)).area / own.area)


def distance(one: Alert, other: Alert) -> float:
    """Return how far apart two alerts' centres are, in radii of the Earth."""
    return dist(_centre(one), _centre(other))


def nearest_first(ones: Sequence[Alert], others: Sequence[Alert]) -> Iterator[tuple[int, int]]:
    """Yield every pair of indexes into the two lists, those with the nearest centres first."""
    ours, theirs = (np.array([_centre(one) for one in some]) for some in (ones, others))
    distances = np.linalg.norm(ours[:, None] - theirs, axis=2)
    for index in distances.argsort(axis=None, kind="stable").tolist():
        yield divmod(index, len(others))


def area_of(alert: Alert) -> Geometry:
    """Return an alert's polygon, or else its circle, or else the whole map."""
    return _area(alert.polygon, (alert.epicenter_lat, alert.epicenter_lon), alert.radius_10m)


@lru_cache(maxsize=4096)
def _area(polygon: tuple[Point, ...], centre: Point, radius_10m: int) -> Geometry:
    if polygon:
        return shapely.make_valid(shapely.Polygon(np.array(unwrapped(polygon))[:, ::-1] / DEGREE))
    if radius_10m:
        ring = around(centre[0] / DEGREE, centre[1] / DEGREE, radius_10m * 10 / SPHERE_M)
        return shapely.MultiPoint(ring).convex_hull
    return _EARTH


def _at_each_turn(area: Geometry, other: Geometry) -> list[Geometry]:
    """Return an area, and its copies a whole turn away if either reaches the antimeridian."""
    wests, _, easts, _ = shapely.bounds([area, other]).T
    if wests.min() > -180 and easts.max() < 180:
        return [area]
    return [affinity.translate(area, turn) for turn in TURNS]


def _centre(alert: Alert) -> tuple[float, float, float]:
    lat, lon = radians(alert.epicenter_lat / DEGREE), radians(alert.epicenter_lon / DEGREE)
    return cos(lat) * cos(lon), cos(lat) * sin(lon), sin(lat)
