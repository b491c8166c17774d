"""A notice as a short title and plain sentences, for a person's phone or inbox."""

import re
from enum import Enum
from typing import NamedTuple

from warnrelay.core.describe import Json, printable
from warnrelay.words.places import area_by_town
from warnrelay.words.terms import ADVICE, ENDINGS
from warnrelay.words.times import LAST_LOCAL_S, ago, local_time

MAX_TITLE_CHARACTERS = 100
OLD_S = 60  # from then on a message gives the alert's age
_OF_AN_ALL_CLEAR = ("alert", "update", "expired")  # its lapse is told only if it was not itself


class Weight(Enum):
    """How much of a person's attention a message should take."""

    URGENT = "urgent"
    ORDINARY = "ordinary"  # an alarm that is not URGENT
    QUIET = "quiet"


class Message(NamedTuple):
    title: str
    body: str
    weight: Weight


# What an update says of each aspect, given the version before. The rest of the message has the new.
_CHANGES = {
    "advice": "the advice",
    "severity": "the severity (it was {severity_name})",
    "hazard": "the kind of danger",
    "urgency": "the urgency",
    "certainty": "the certainty",
    "area": "the area",
    "start": "the start",
    "end": "the end time",
    "name": "the description",
}
# What chat services read as formatting, links or mentions, and a character that looks like each.
_LOOK_ALIKES = str.maketrans("@#<>*_~`|[]\\", "＠＃‹›∗＿∼ˋ∣［］∖")
_EMOJI_CODE = re.compile(r":(?=[\w+-]+:)")
_ENTITY = re.compile(r"&(?=#?\w+;)")


def write_message(notice: Json, now: float) -> Message:
    if notice["active"]:
        subject = notice
        label = "Update" if notice.get("before") else None
        lines = _alert_lines(notice, now)
    else:
        subject = notice["ends"]  # a CANCEL need not repeat what it cancels
        ending = ENDINGS[notice["notice"]]
        label = ending.label
        lines = [ending.sentence, f"It was: {_what(subject)}."]
    if notice["response_name"] == "all_clear" and notice["notice"] in _OF_AN_ALL_CLEAR:
        label = "All clear"
        lines = [f"The danger has passed. It was: {_what(subject)}.", _where(notice)]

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
    if not notice["alarm"]:
        return Weight.QUIET
    return Weight.URGENT if "urgent" in notice["flags"] else Weight.ORDINARY


def _alert_lines(alert: Json, now: float) -> list[str]:
    """What to do comes first, since a locked phone shows only a line or two."""
    lines = []
    if advice := ADVICE.get(alert["response_name"]):
        lines.append(f"{advice.capitalize()}.")
    age_s = now - alert["timestamp_s"]
    if age_s >= OLD_S and alert["time_checked"]:
        lines.append(f"Issued {ago(age_s)}.")
    if changed := alert.get("changed"):
        changes = [_CHANGES[aspect].format_map(alert["before"]) for aspect in changed]
        lines.append(f"Changed: {', '.join(changes)}.")
    lines.append(f"What: {_what(alert)}.")
    lines.append(_where(alert))
    if alert["distance_km"] is not None:
        lines.append(f"The centre is {alert['distance_km']:,.0f} km away.")
    if now < alert["onset_s"] <= LAST_LOCAL_S:
        lines.append(f"Starts: {local_time(alert['onset_s'])}.")
    if 0 < alert["expiry_s"] <= LAST_LOCAL_S:
        lines.append(f"Until: {local_time(alert['expiry_s'])}.")
    else:
        lines.append("Until: no end time was given.")
    return lines


def _where(alert: Json) -> str:
    return f"Where: {area_by_town(alert)}."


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


def _fit_title(title: str) -> str:
    # A title travels in a header, where ntfy and mail readers decode what follows =? (RFC 2047).
    title = title.replace("=?", "= ?")
    if len(title) > MAX_TITLE_CHARACTERS:
        return title[: MAX_TITLE_CHARACTERS - 3] + "..."
    return title
