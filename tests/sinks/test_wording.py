"""What a person reads."""

import json
import time

import pytest

from tests.kit import CANCEL, HOSTILE, NOW, TEST, URGENT, alert
from tests.sinks.notices import notice
from warnrelay.core.delivery.in_force import Ending
from warnrelay.core.geo import Location
from warnrelay.sinks.wording import MAX_TITLE_CHARACTERS, Weight, without_markup, write_message
from warnrelay.wire import Response, Severity

TSUNAMI = {"hazard_minor": 3, "severity": Severity.EXTREME, "hazard_name": "Sanriku coast"}


def message(*arguments, **changes):
    return write_message(json.loads(notice(*arguments, **changes)), NOW)


@pytest.fixture
def in_japan():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.usefixtures("in_japan")
def test_an_alert_says_what_where_what_to_do_until_when_and_from_whom():
    packet = alert(
        **TSUNAMI,
        response=Response.EVACUATE,
        at=(38.3, 142.4),
        radius_10m=30_000,
        onset_s=NOW + 600,
        expiry_s=NOW + 3600,
    )
    found = message(packet, here=Location(38.3, 140.9, 0))
    assert found.title == "Extreme tsunami alert - Sanriku coast"
    assert found.body.splitlines() == [
        "Evacuate.",
        "What: Extreme tsunami alert - Sanriku coast.",
        "Where: within 300 km of 38.300,142.400.",
        "The centre is 131 km away.",
        "Starts: 23:23 JST on 21 Sep 2026.",
        "Until: 00:13 JST on 22 Sep 2026.",
        "From: JMA (event 1).",
    ]


@pytest.mark.parametrize(
    ("kind", "label"),
    [
        ("update", "Update"),
        ("cancel", "Cancelled"),
        ("expired", "Expired"),
        ("replaced", "Replaced"),
        ("revoked", "Withdrawn"),
        ("out_of_area", "No longer for this area"),
    ],
)
def test_the_title_says_what_became_of_the_alert(kind, label):
    assert message(alert(**TSUNAMI), kind).title.startswith(f"{label}: Extreme tsunami")


@pytest.mark.parametrize("ending", Ending)
def test_no_ending_is_urgent_or_repeats_the_advice(ending):
    found = message(alert(flags=URGENT, response=Response.EVACUATE), ending.value)
    assert found.weight is Weight.QUIET
    assert "Evacuate" not in found.body


def test_a_cancel_names_what_it_ends_and_is_a_test_only_if_that_was():
    found = message(alert(1, 1, flags=CANCEL | TEST), "cancel", ends=alert(**TSUNAMI))
    assert found.title == "Cancelled: Extreme tsunami alert - Sanriku coast"


@pytest.mark.parametrize("kind", ["alert", "update", "expired"])
def test_a_test_says_so_first(kind):
    found = message(alert(flags=URGENT | TEST), kind)
    assert found.title.startswith("TEST: ")
    assert found.body.startswith("This is only a TEST.")
    assert found.weight is Weight.QUIET


def test_an_all_clear_wakes_nobody():
    assert message(alert(flags=URGENT, response=Response.ALL_CLEAR)).weight is Weight.QUIET


def test_a_doubtful_clock_is_mentioned():
    assert "clock is in doubt" in message(alert(), time_checked=False).body


@pytest.mark.usefixtures("in_japan")
@pytest.mark.parametrize("seconds", [0, 253_402_300_799, 2**64 - 1])
def test_a_time_beyond_the_calendar_is_left_out(seconds):
    assert "no end time" in message(alert(onset_s=seconds, expiry_s=seconds)).body


def test_a_title_is_one_short_line():
    title = message(alert(hazard_name=HOSTILE + "x" * 150)).title
    assert title.isprintable()
    assert len(title) == MAX_TITLE_CHARACTERS


def test_markup_is_swapped_for_look_alikes_and_a_time_is_not():
    text = "@all <!here> *a* [b](c) :fire: &lt; R&D 06:46"
    assert without_markup(text) == "＠all ‹!here› ∗a∗ ［b］(c) ∶fire: ＆lt; R&D 06:46"
