"""A notice as a short title and plain sentences, for a person's phone or inbox."""

import re
from datetime import datetime
from enum import Enum
from typing import NamedTuple

from warnrelay.core import phrase
from warnrelay.core.describe import Json, printable

MAX_TITLE_CHARACTERS = 100
_LAST_LOCAL_S = 253_402_128_000  # two days before `datetime` stops, so any time zone fits


class Weight(Enum):
    """How much of a person's attention a message should take."""

    URGENT = "urgent"
    ORDINARY = "ordinary"
    QUIET = "quiet"


class Message(NamedTuple):
    title: str
    body: str
    weight: Weight


class _Ending(NamedTuple):
    label: str
    sentence: str


_ENDINGS = {
    "cancel": _Ending("Cancelled", "This alert has been cancelled."),
    "expired": _Ending("Expired", "This alert has expired. That is not an all clear."),
    "replaced": _Ending("Replaced", "This alert has been replaced by another."),
    "revoked": _Ending(
        "Withdrawn", "This alert is withdrawn, because the key that signed it is no longer trusted."
    ),
    "out_of_area": _Ending("No longer for this area", "This alert no longer covers this area."),
}

# What chat services read as formatting, links or mentions, and a character that looks like each.
_LOOK_ALIKES = str.maketrans("@#<>*_~`|[]\\", "＠＃‹›∗＿∼ˋ∣［］∖")
_EMOJI_CODE = re.compile(r":(?=[\w+-]+:)")
_ENTITY = re.compile(r"&(?=#?\w+;)")


def write_message(notice: Json, now: float) -> Message:
    if notice["active"]:
        subject = notice
        label = "Update" if notice["notice"] == "update" else None
        lines = _alert_lines(notice, now)
    else:
        subject = notice["ends"]  # a CANCEL need not repeat what it cancels
        ending = _ENDINGS[notice["notice"]]
        label = ending.label
        lines = [ending.sentence, f"It was: {_what(subject)}."]

    title = _what(subject)
    if label:
        title = f"{label}: {title}"
    if "test" in subject["flags"]:
        title = f"TEST: {title}"
        lines.insert(0, "This is only a TEST. You need not do anything.")
    lines.append(f"From: {_sender(notice)}.")
    if not notice["time_checked"]:
        lines.append("The receiver's clock is in doubt, so this may be out of date.")
    return Message(title=_fit_title(title), body="\n".join(lines), weight=_weight(notice))


def without_markup(text: str) -> str:
    """It reads the same, but a chat service finds nothing in it to act on."""
    text = _EMOJI_CODE.sub("∶", text)
    text = _ENTITY.sub("＆", text)
    return text.translate(_LOOK_ALIKES)


def _weight(notice: Json) -> Weight:
    is_over = not notice["active"] or notice["response_name"] == "all_clear"
    if is_over or "test" in notice["flags"]:
        return Weight.QUIET
    if "urgent" in notice["flags"]:
        return Weight.URGENT
    return Weight.ORDINARY


def _alert_lines(alert: Json, now: float) -> list[str]:
    """What to do comes first, since a locked phone shows only a line or two."""
    lines = []
    if advice := phrase.ADVICE.get(alert["response_name"]):
        lines.append(f"{advice.capitalize()}.")
    lines.append(f"What: {_what(alert)}.")
    lines.append(f"Where: {phrase.place(alert)}.")
    if alert["distance_km"] is not None:
        lines.append(f"The centre is {alert['distance_km']:,.0f} km away.")
    if now < alert["onset_s"] <= _LAST_LOCAL_S:
        lines.append(f"Starts: {_local_time(alert['onset_s'])}.")
    if 0 < alert["expiry_s"] <= _LAST_LOCAL_S:
        lines.append(f"Until: {_local_time(alert['expiry_s'])}.")
    else:
        lines.append("Until: no end time was given.")
    return lines


def _what(alert: Json) -> str:
    words = []
    if alert["severity_name"] != "unknown":
        words.append(alert["severity_name"])
    if alert["hazard"] not in ("other", "unknown"):
        words.append(alert["hazard"].replace("_", " "))
    kind = " ".join([*words, "alert"]).capitalize()
    if alert["hazard_name"]:
        return f"{kind} - {printable(alert['hazard_name'])}"
    return kind


def _sender(notice: Json) -> str:
    name = printable(notice["origin_name"] or f"origin {notice['origin_key_id']}")
    return f"{name} (event {notice['event_id']})"


def _local_time(seconds: int) -> str:
    moment = datetime.fromtimestamp(seconds).astimezone()
    return f"{moment:%H:%M %Z} on {moment.day} {moment:%b %Y}"


def _fit_title(title: str) -> str:
    # A title travels in a header, where ntfy and mail readers decode what follows =? (RFC 2047).
    title = title.replace("=?", "= ?")
    if len(title) > MAX_TITLE_CHARACTERS:
        return title[: MAX_TITLE_CHARACTERS - 3] + "..."
    return title
