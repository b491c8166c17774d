"""Times as a person reads them."""

import os
import re
from datetime import datetime
from zoneinfo import ZoneInfo

LAST_LOCAL_S = 253_402_128_000  # two days before `datetime` stops, so any time zone fits
_UNITS = ((86_400, "day"), (3600, "hour"), (60, "minute"))
_POSIX_ZONE = re.compile(r"([A-Za-z]{3,}|<[^>]+>)[+-]?\d")


def local_time(seconds: int) -> str:
    """In the zone of `TZ`. The C library takes a mistyped one for UTC, under the mistyped name."""
    moment = datetime.fromtimestamp(seconds).astimezone()
    is_mislabelled = not moment.utcoffset() and not _is_a_zone(os.environ.get("TZ", ""))
    zone = "UTC" if is_mislabelled else moment.tzname()
    return f"{moment:%H:%M} {zone} on {moment.day} {moment:%b %Y}"


def ago(seconds: float) -> str:
    """For a minute or more."""
    size, unit = next(((size, unit) for size, unit in _UNITS if seconds >= 2 * size), _UNITS[-1])
    count = int(seconds // size)
    return f"{count} {unit}{'s' * (count != 1)} ago"


def _is_a_zone(setting: str) -> bool:
    name = setting.removeprefix(":")
    if not name or _POSIX_ZONE.match(name) or os.path.isfile(name):
        return True
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        return False
    return True
