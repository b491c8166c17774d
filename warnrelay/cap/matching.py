"""How alike two alerts are, for telling which event an update continues."""

from collections.abc import Sequence

import numpy as np
import shapely

from warnrelay.cap.shapes import SPHERE_M, Points, around
from warnrelay.wire import Alert, Response
from warnrelay.wire.polygon import DEGREE, unwrapped


def pair(new: Sequence[Alert], old: Sequence[Alert]) -> list[int | None]:
    """For each new alert, the place of the old one most like it, each used once."""
    chosen: list[int | None] = [None] * len(new)
    if not new or not old:
        return chosen
    (a, a_at), (b, b_at) = _features(new), _features(old)
    # Unchanged first; then the same hazard, the same standing, the nearest, and the same name.
    cost = (a[:, None] != b) @ (100, 10, 3, 1e-9) + np.linalg.norm(a_at[:, None] - b_at, axis=2)
    for _ in range(min(cost.shape)):
        row, column = divmod(int(cost.argmin()), len(old))
        chosen[row], cost[row], cost[:, column] = column, np.inf, np.inf
    return chosen


def same_warning(a: Alert, b: Alert) -> bool:
    """Whether two siblings are editions of one warning, and not its branches for two places."""
    return (a.hazard_major, a.hazard_minor) == (b.hazard_major, b.hazard_minor) and overlap(a, b)


def overlap(a: Alert, b: Alert) -> bool:
    """Whether they share most of the smaller one's area, or neither has any."""
    first, second = _ring(a), _ring(b)
    if first is None or second is None:
        return first is second
    second[:, 0] += 360 * round((first[0, 0] - second[0, 0]) / 360)
    one, other = shapely.make_valid([shapely.Polygon(first), shapely.Polygon(second)])
    return bool(one.intersection(other).area >= min(one.area, other.area) / 2)


def _ring(alert: Alert) -> Points | None:
    if alert.polygon:
        return np.array([(lon / DEGREE, lat / DEGREE) for lat, lon in unwrapped(alert.polygon)])
    if alert.radius_10m:
        centre = alert.epicenter_lat / DEGREE, alert.epicenter_lon / DEGREE
        return around(*centre, alert.radius_10m * 10 / SPHERE_M)
    return None


def _features(alerts: Sequence[Alert]) -> tuple[Points, Points]:
    """Marks that are equal or not, and each centre on the unit sphere."""
    marks = [
        (
            hash(a),
            a.hazard_major << 8 | a.hazard_minor,
            a.response == Response.ALL_CLEAR,
            hash(a.hazard_name),
        )
        for a in alerts
    ]
    lat, lon = np.radians([(a.epicenter_lat / DEGREE, a.epicenter_lon / DEGREE) for a in alerts]).T
    return np.array(marks), np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )
