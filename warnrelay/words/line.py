"""An alert as one line for a person. It takes what `describe` gives."""

from warnrelay.core.describe import Json, printable
from warnrelay.words.places import area_by_coordinates
from warnrelay.words.terms import ADVICE, ENDINGS


def headline(alert: Json) -> str:
    words = ["[TEST]"] if "test" in alert["flags"] else []
    if alert["severity_name"] != "unknown":
        words.append(alert["severity_name"].upper())
    words.append(alert["hazard"].replace("_", " "))
    if alert["hazard_name"]:
        words.append(f'"{printable(alert["hazard_name"])}"')
    return " ".join(words)


def issuer(alert: Json) -> str:
    name = printable(alert["origin_name"] or f"origin {alert['origin_key_id']}")
    return f"{name}, event {alert['event_id']} seq {alert['seq']}"


def is_upcoming(alert: Json, now: float) -> bool:
    return alert["onset"] is not None and alert["onset_s"] > now


def sentence(alert: Json, now: float) -> str:
    parts = [headline(alert), ADVICE.get(alert["response_name"]), area_by_coordinates(alert)]
    if alert["distance_km"] is not None:
        parts.append(f"centre {alert['distance_km']:,.0f} km away")
    if is_upcoming(alert, now):
        parts.append(f"not yet in force: starts {alert['onset']}")
    if alert["expiry"]:
        parts.append(f"until {alert['expiry']}")
    return " | ".join([*filter(None, parts), f"from {issuer(alert)}"])


def notice_line(notice: Json, now: float) -> str:
    if notice["active"]:
        text = ("UPDATE: " if notice["notice"] == "update" else "") + sentence(notice, now)
    else:
        ending = ENDINGS[notice["notice"]]
        label = ending.label.upper() + ending.reason
        text = f"{label}: {headline(notice['ends'])} | from {issuer(notice)}"
    return text if notice["time_checked"] else f"{text} | time unchecked"
