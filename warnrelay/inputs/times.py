"""Times, as people type them."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone

from warnrelay.errors import InputError
from warnrelay.inputs.units import NUMBER, parse_duration

MAX_AWAY_S = 100 * 365 * 86_400  # further than this is a typo

_RELATIVE = re.compile(rf"[+-]?{NUMBER}\s*[a-z][^:]*", re.IGNORECASE)
_ZONED = re.compile(
    r"(?P<clock>.*:\d\d(?:\.\d+)?)\s*"
    r"(?=\S)(?:UTC|GMT|UT|Z)?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?"
)
_WEEKDAY = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]* ")
_DATES = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y/%m/%d", "%Y-%m-%d")
_CLOCKS = ("%H:%M", "%H:%M:%S")


def parse_time(text: str, now: int) -> int:
    """UNIX seconds, from `now`, `+2h`, `-5m`, a date and time with a zone, or UNIX seconds."""
    text = text.strip()
    if text == "0":  # the draft's "not given"
        return 0
    seconds = _seconds(text, now)
    if abs(seconds - now) > MAX_AWAY_S:
        how = " as UNIX seconds" if text.isdigit() else ""
        raise InputError(
            f"{text!r}{how} is over a century away; write a time like +2h or 2027-03-11 05:46 UTC"
        )
    return seconds


def _seconds(text: str, now: int) -> int:
    if text.lower() == "now":
        return now
    if re.fullmatch(r"\d{9,20}", text):
        return int(text)
    moment = _moment(" ".join(text.upper().replace(", ", " ").split()))
    if moment is None and _RELATIVE.fullmatch(text):
        seconds = parse_duration(text.lstrip("+-"))
        return now - seconds if text.startswith("-") else now + seconds
    if moment is None:
        raise InputError(
            f"{text!r} is not a time, such as +2h, 2027-03-11 05:46 UTC or 2027-03-11 14:46 +09:00"
        )
    if moment.tzinfo is None:
        raise InputError(f"{text!r} needs a time zone, such as UTC or +09:00")
    return int(moment.timestamp())


def _moment(text: str) -> datetime | None:
    """Only UTC and offsets name a zone: abbreviations such as IST and CST have several meanings."""
    if moment := _as_written(text):
        return moment
    zoned = _ZONED.fullmatch(text)
    moment = _as_written(zoned["clock"]) if zoned else None
    if not zoned or not moment or moment.tzinfo:
        return None
    offset = timedelta(hours=int(zoned["hours"] or 0), minutes=int(zoned["minutes"] or 0))
    return moment.replace(tzinfo=timezone(-offset if zoned["sign"] == "-" else offset))


def _as_written(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    for date in _DATES:
        for clock in _CLOCKS:
            with suppress(ValueError):
                return datetime.strptime(_WEEKDAY.sub("", text), f"{date} {clock}")
    return None
