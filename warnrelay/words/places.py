"""Where an alert is, by the nearest town. The status page names places by the same rule."""

import json
from functools import cache, lru_cache
from importlib.resources import files
from math import atan2, cos, degrees, radians, sin
from typing import NamedTuple

from warnrelay.core import geo
from warnrelay.core.describe import Json
from warnrelay.wire.polygon import DEGREE, unwrapped

IN_TOWN_KM = 2
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


class _Town(NamedTuple):
    name: str
    lon: float
    lat: float


def area_by_town(alert: Json) -> str:
    """Such as "within 30 km of a point 57 km NE of Sendai"."""
    centre = _centre(alert)
    if centre is None:
        return "area unknown"
    name, way = _nearest_town(*centre)
    return _area(alert, f"a point {way} of {name}" if way else name)


def area_by_coordinates(alert: Json) -> str:
    """For operators, who check what was signed."""
    centre = _centre(alert)
    return "area unknown" if centre is None else _area(alert, "{:.3f},{:.3f}".format(*centre))


def _area(alert: Json, centre: str) -> str:
    has_circle = alert["radius_km"] and alert["lat"] is not None
    if has_circle and alert["polygon"]:  # only where the two overlap is warned
        return f"in a marked part of the area within {alert['radius_km']:g} km of {centre}"
    if has_circle:
        return f"within {alert['radius_km']:g} km of {centre}"
    if alert["polygon"]:
        return f"in a marked area near {centre}"
    return f"at {centre}, extent unknown"


def _centre(alert: Json) -> tuple[float, float] | None:
    if alert["lat"] is not None:
        return alert["lat"], alert["lon"]
    if not alert["polygon"]:
        return None
    lats, lons = zip(*unwrapped([(lat, lon) for lat, lon in alert["polygon"]]), strict=True)
    lon = (min(lons) + max(lons)) / 2 / DEGREE
    return (min(lats) + max(lats)) / 2 / DEGREE, (lon + 180) % 360 - 180


@lru_cache(maxsize=1000)
def _nearest_town(lat: float, lon: float) -> tuple[str, str | None]:
    """Its name, and the way from it to the point, such as "57 km NE", if that is outside it."""
    town = max(_towns(), key=lambda one: _nearness(one, lat, lon))
    km = geo.distance_m(town.lat, town.lon, lat, lon) / 1000
    if km < IN_TOWN_KM:
        return town.name, None
    direction = _COMPASS[round(_bearing(town, lat, lon) / 45) % len(_COMPASS)]
    return town.name, f"{km:,.0f} km {direction}"


@cache
def _towns() -> list[_Town]:
    basemap = files("warnrelay.service").joinpath("page/basemap.json").read_bytes()
    return [_Town(*town) for town in json.loads(basemap)["towns"]]


def _nearness(town: _Town, lat: float, lon: float) -> float:
    """The cosine of the angle between them."""
    ours, theirs = radians(lat), radians(town.lat)
    return sin(ours) * sin(theirs) + cos(ours) * cos(theirs) * cos(radians(lon - town.lon))


def _bearing(town: _Town, lat: float, lon: float) -> float:
    start, end, east = radians(town.lat), radians(lat), radians(lon - town.lon)
    north = cos(start) * sin(end) - sin(start) * cos(end) * cos(east)
    return degrees(atan2(sin(east) * cos(end), north))
