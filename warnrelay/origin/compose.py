"""An alert from the few things that a person says about it."""

import secrets
from dataclasses import dataclass

from warnrelay.errors import InputError
from warnrelay.wire import Alert, Certainty, Flag, Hazard, Response, Severity, Urgency
from warnrelay.wire.polygon import DEGREE, Point, unwrapped


def fresh_event_id() -> int:
    return secrets.randbelow(0xFFFF_FFFF) + 1


@dataclass(frozen=True, slots=True)
class Request:
    """The fields are named after the flags of `warnrelay send`."""

    key_id: int
    hazard: Hazard
    severity: Severity
    urgency: Urgency
    certainty: Certainty
    response: Response
    at: Point | None
    radius: int
    polygon: tuple[tuple[Point, ...], ...]
    ttl: int
    onset: int | None
    expires: int | None
    event_id: int | None
    seq: int
    name: str
    replaces: tuple[int, ...]
    urgent: bool
    update: bool
    cancel: bool
    test: bool


def compose(request: Request, now: int) -> Alert:
    _check(request)
    onset = now if request.onset is None else request.onset
    expiry = request.expires
    if expiry is None:
        expiry = max(now, onset) + request.ttl
    if expiry and expiry < onset:
        raise InputError("--expires is before the alert's onset")
    polygon = sum(request.polygon, ())
    lat, lon = _epicentre(request.at, polygon)
    return Alert(
        origin_key_id=request.key_id,
        timestamp_s=now,
        event_id=fresh_event_id() if request.event_id is None else request.event_id,
        seq=request.seq,
        ttl_s=request.ttl,
        flags=_flags(request),
        hazard_major=request.hazard.major,
        hazard_minor=request.hazard.minor,
        urgency=request.urgency,
        severity=request.severity,
        certainty=request.certainty,
        response=request.response,
        onset_s=onset,
        expiry_s=expiry,
        effective_time_s=onset,
        epicenter_lat=lat,
        epicenter_lon=lon,
        radius_10m=request.radius,
        hazard_name=request.name,
        polygon=polygon,
        replaces=request.replaces,
    )


def _check(request: Request) -> None:
    revises = request.update or request.cancel
    follows_an_alert = request.event_id is not None and request.seq != 0
    if revises and not follows_an_alert:
        flag = "--cancel" if request.cancel else "--update"
        raise InputError(f"{flag} needs the --event-id of the alert, and a --seq above its last")
    if request.radius and request.at is None:
        raise InputError("--radius needs --at LAT,LON")
    if request.event_id in request.replaces:
        raise InputError("--replaces names this very event; use --update to revise it")


def _flags(request: Request) -> Flag:
    flags = Flag.ALERT
    if request.urgent:
        flags |= Flag.URGENT
    if request.update:
        flags |= Flag.UPDATE
    if request.cancel:
        flags |= Flag.CANCEL
    if request.test:
        flags |= Flag.TEST
    return flags


def _epicentre(at: Point | None, polygon: tuple[Point, ...]) -> Point:
    """The place that was given, or else the middle of the polygon."""
    if at:
        return at
    if not polygon:
        return 0, 0
    lats, lons = zip(*unwrapped(polygon), strict=True)
    lat = (min(lats) + max(lats)) // 2
    lon = (min(lons) + max(lons)) // 2
    return lat, (lon + 180 * DEGREE) % (360 * DEGREE) - 180 * DEGREE
