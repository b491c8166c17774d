"""What a person reads."""

import time

import pytest

from tests.core.node import CoreNode
from tests.delivery.sinks.notices import notice
from tests.kit import CANCEL, HOSTILE, NOW, TEST, URGENT, alert, degrees, document
from warnrelay.core.events.in_force import Ending
from warnrelay.core.geo import Location
from warnrelay.delivery.telling.filter import Filter
from warnrelay.delivery.telling.loudness import Loudness
from warnrelay.delivery.words.language import ENGLISH
from warnrelay.delivery.words.line import notice_line
from warnrelay.delivery.words.markup import without_markup
from warnrelay.delivery.words.message import write_message
from warnrelay.delivery.words.title import MAX_TITLE_CHARACTERS, for_place
from warnrelay.wire import Certainty, Response, Severity
from warnrelay.wire.basis import NAME_BYTES, Basis, Mark, Reason

TSUNAMI = {"hazard_minor": 3, "severity": Severity.EXTREME, "hazard_name": "Sanriku coast"}


def message(*arguments, **changes):
    return write_message(notice(*arguments, **changes), NOW)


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
        "Where: within 300 km of a point 121 km E of Sendai.",
        "The centre is 131 km away.",
        "Starts: 23:23 JST on 21 Sep 2026.",
        "Until: 00:13 JST on 22 Sep 2026.",
        "From: JMA (event 1).",
    ]


@pytest.mark.parametrize(
    ("kind", "label"),
    [
        ("cancel", "Cancelled"),
        ("expired", "Expired"),
        ("replaced", "Replaced"),
        ("revoked", "Withdrawn"),
        ("out_of_area", "No longer for this area"),
    ],
)
def test_the_title_says_what_became_of_the_alert(kind, label):
    assert message(alert(**TSUNAMI), kind).title.startswith(f"{label}: Extreme tsunami")


def warning(event_id, name, seq=0, basis=None, **fields):
    """Return a gateway's alert, from a CAP message of its own."""
    source = event_id.to_bytes(NAME_BYTES)
    basis = {"newest": source, "source": source, "sent_s": NOW, "kind": b"kind"} | (basis or {})
    fields = TSUNAMI | {"hazard_name": name, "expiry_s": NOW + 3600} | fields
    return alert(event_id, seq, basis=Basis(**basis).value(), **fields)


def ending(event_id, name, reason, **fields):
    return warning(event_id, name, 1, {"reason": reason}, flags=CANCEL, **fields)


def phone(*packets):
    """Return the messages that a real node writes for a person."""
    node = CoreNode(Filter(is_for_people=True))
    notices = [one for packet in packets for one in node.see(packet).wait(5).notices()]
    return [write_message(one, node.now) for one in notices]


@pytest.mark.parametrize(
    ("reason", "label", "sentence"),
    [
        (Reason.CANCELLED, "Cancelled", "This alert has been cancelled."),
        (Reason.EXPIRED, "Expired", "This alert has expired. That is not an all clear."),
        (
            Reason.UNLISTED,
            "No longer listed",
            "The agency no longer lists this alert. That is not an all clear.",
        ),
        (
            Reason.BELOW_THRESHOLD,
            "Now milder",
            "The agency has made this alert milder, so it is no longer passed on here. "
            "That is not an all clear.",
        ),
        (Reason.CONTINUED, "No longer for this area", "This alert no longer covers this area."),
        (Reason.NEW_KEY, "Replaced", "This alert has been replaced by another."),
        (Reason.UPGRADED, "Upgraded", "A more serious warning takes its place."),
    ],
)
def test_a_cancel_is_worded_by_its_reason(reason, label, sentence):
    _, found = phone(warning(1, "Tsunami Warning"), ending(1, "Tsunami Warning", reason))
    assert found.title == f"{label}: Tsunami Warning"
    assert found.body.splitlines()[0] == sentence
    assert found.loudness is Loudness.QUIET


@pytest.mark.parametrize(
    ("reason", "label"),
    [
        (None, "CANCELLED"),
        ("cancelled", "CANCELLED"),
        ("expired", "EXPIRED"),
        ("unlisted", "NO LONGER LISTED, which is not an all clear"),
        ("below_threshold", "NOW MILDER, which is not an all clear"),
        ("continued", "REPLACED"),
    ],
)
def test_the_console_words_a_cancel_by_its_reason(reason, label):
    fields = notice(alert(flags=CANCEL, **TSUNAMI), "cancel") | {"reason": reason}
    assert notice_line(fields, NOW).startswith(f"{label}: EXTREME tsunami")


@pytest.mark.parametrize("reason", [Reason.EXPIRED, Reason.UNLISTED, Reason.BELOW_THRESHOLD])
def test_an_all_clear_that_ended_before_it_was_told_is_still_an_all_clear(reason):
    found = message(ending(1, "Tsunami", reason, response=Response.ALL_CLEAR), "cancel")
    assert found.title.startswith("All clear: ")


@pytest.mark.parametrize("kind", Ending)
def test_no_ending_repeats_the_advice(kind):
    assert (
        "Evacuate" not in message(alert(flags=URGENT, response=Response.EVACUATE), kind.value).body
    )


def test_a_cancel_names_what_it_ends_and_is_a_test_only_if_that_was():
    found = message(alert(1, 1, flags=CANCEL | TEST), "cancel", ends=alert(**TSUNAMI))
    assert found.title == "Cancelled: Extreme tsunami alert - Sanriku coast"


@pytest.mark.parametrize("kind", ["alert", "update", "expired"])
def test_a_test_says_so_first(kind):
    found = message(alert(flags=URGENT | TEST), kind)
    assert found.title.startswith("TEST: ")
    assert found.body.startswith("This is only a TEST.")
    assert found.loudness is Loudness.QUIET


def test_an_all_clear_wakes_nobody():
    assert message(alert(flags=URGENT, response=Response.ALL_CLEAR)).loudness is Loudness.QUIET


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


def test_an_update_says_what_it_has_become():
    before = alert(**TSUNAMI | {"severity": Severity.MINOR})
    found = message(alert(1, 1, **TSUNAMI, response=Response.EVACUATE), "update", before=before)
    assert found.title.startswith("Update: Extreme tsunami")
    assert found.body.splitlines()[:2] == ["Evacuate.", "It is now extreme."]


@pytest.mark.parametrize("kind", ["update", "expired"])
def test_an_all_clear_is_titled_as_one(kind):
    found = message(alert(1, 1, **TSUNAMI, response=Response.ALL_CLEAR), kind)
    assert found.title == "All clear: Extreme tsunami alert - Sanriku coast"
    assert "not an all clear" not in found.body


@pytest.mark.parametrize(
    ("age_s", "words"),
    [(59, None), (60, "1 minute"), (540, "9 minutes"), (7200, "2 hours"), (200_000, "2 days")],
)
def test_an_alert_that_is_not_new_gives_its_age(age_s, words):
    lines = message(alert(timestamp_s=NOW - age_s)).body.splitlines()
    assert [line for line in lines if "Issued" in line] == [f"Issued {words} ago."] * bool(words)


SQUARE = (degrees(38, 140.5), degrees(38, 141.2), degrees(38.5, 141.2), degrees(38.5, 140.5))


@pytest.mark.parametrize(
    ("area", "where"),
    [
        ({}, "area unknown"),
        ({"at": (38.287, 141.02)}, "at Sendai, extent unknown"),
        ({"polygon": SQUARE}, "in a marked area near a point 16 km W of Sendai"),
        (
            {"at": (38.287, 141.02), "radius_10m": 14_000, "polygon": SQUARE},
            "in a marked part of the area within 140 km of Sendai",
        ),
    ],
)
def test_a_place_is_named_by_its_nearest_town(area, where):
    assert f"Where: {where}." in message(alert(**area)).body.splitlines()


@pytest.mark.parametrize(
    ("zone", "label"),
    [("America/New York", "UTC"), ("Tokyo", "UTC"), ("GMT0", "GMT"), ("WET0", "WET")],
)
def test_a_mistyped_time_zone_is_labelled_as_the_utc_that_it_is(zone, label):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        body = message(alert(expiry_s=NOW + 3600)).body
    time.tzset()
    assert f"Until: 15:13 {label} on 21 Sep 2026." in body


@pytest.mark.parametrize(
    ("reason", "news"),
    [
        (Reason.CANCELLED, "Another alert has ended: Tsunami Warning."),
        (Reason.UNLISTED, "No longer listed: Tsunami Warning"),
    ],
)
def test_an_ending_leads_with_a_like_warning_that_is_still_in_force(reason, news):
    name = "Tsunami Warning"
    standing = warning(2, name, response=Response.EVACUATE)
    *_, last = phone(warning(1, name), standing, ending(1, name, reason))
    assert last.title == "Still in force: Tsunami Warning"
    assert last.body.splitlines()[:2] == ["Evacuate.", news]
    assert last.body.endswith("(event 2).")  # whose advice it gives


def test_an_ending_names_other_warnings_in_its_body():
    flood = warning(2, "Flood Watch", basis={"kind": b"rain"})
    *_, last = phone(warning(1, "Wind"), flood, ending(1, "Wind", Reason.CANCELLED))
    assert last.title == "Cancelled: Wind"
    assert last.body.splitlines()[1] == "Still in force: Flood Watch."


def test_an_end_that_the_gateway_made_up_is_never_shown():
    packet = warning(1, "Flood Warning", basis={"marks": Mark.NO_END})
    assert "Until: no end time was given." in message(packet).body
    assert "| no end time was given |" in notice_line(notice(packet), NOW)
    assert message(packet, "expired").title == "No more news: Flood Warning"
    lapse = notice_line(notice(packet, "expired"), NOW)
    assert lapse.startswith("NO MORE NEWS, which is not an all clear: ")


@pytest.mark.parametrize(("sent_s", "lines"), [(NOW - 7200, ["Issued 2 hours ago."]), (0, [])])
def test_the_age_is_that_of_the_agencys_message(sent_s, lines):
    body = message(warning(1, "Wind", basis={"sent_s": sent_s})).body
    assert [line for line in body.splitlines() if "Issued" in line] == lines


def test_a_gateways_warning_with_no_details_or_place_says_what_is_known():
    found = message(warning(1, "Ветер"))
    assert found.title == "Ветер"
    assert found.body.splitlines()[:2] == [
        "What: Extreme tsunami alert.",
        "Its area could not be found, so it may be for somewhere else.",
    ]
    assert "Where" not in found.body


@pytest.mark.parametrize(
    ("marks", "special"),
    [
        (Mark.CONFIRMED | Mark.CONSIDERABLE, "confirmed, considerable damage threat"),
        (Mark.CONFIRMED | Mark.EMERGENCY, "tornado emergency"),
    ],
)
@pytest.mark.parametrize("headline", ["Tornado Warning", "Tornado Warning for " + "Lake, " * 40])
def test_a_title_ends_with_what_is_special_however_long_the_headline(marks, special, headline):
    words = document({"event": "Tornado Warning", "headline": headline})
    packet = warning(1, "", basis={"marks": marks}, hazard_major=2, hazard_minor=1, naming=words)
    title = message(packet, details=words).title
    assert title.startswith("Tornado Warning")
    assert title.endswith(f": {special}")


def worded(text, kind="alert", **fields):
    """Return the message for an alert whose details have this text."""
    words = document(text)
    return message(alert(naming=words, **TSUNAMI | fields), kind, details=words)


@pytest.mark.parametrize(
    ("fields", "title"),
    [
        ({}, "Geophysical alert"),
        ({"hazard_major": 255}, "Alert"),
        ({"hazard_major": 255, "severity": Severity.SEVERE}, "Severe alert"),
        ({"hazard_name": "event_code=17"}, "Geophysical alert"),
    ],
)
def test_a_title_from_codes_has_only_those_that_are_known(fields, title):
    assert message(alert(**fields)).title == title


@pytest.mark.parametrize(
    ("name", "headline", "title"),
    [
        ("WIND WARNING", "Wind warning", "Wind warning"),
        ("Wind Warning", "WIND WARNING", "Wind Warning"),
        ("Severe Storm", "Storm near the coast", "Severe Storm: Storm near the coast"),
        ("Severe Storm", "Red storm near the coast", "Red storm near the coast"),
        ("mRNA recall", "", "mRNA recall"),
    ],
)
def test_a_title_takes_the_better_of_the_name_and_the_headline(name, headline, title):
    assert worded({"event": name, "headline": headline}).title == title


def test_an_ending_takes_its_headline_only_if_that_tells_a_watch_from_a_warning():
    titles = [
        worded({"event": "Wind", "headline": f"Wind {word}"}, "expired").title
        for word in ("watch", "forecast")
    ]
    assert titles == ["Expired: Wind watch", "Expired: Wind"]


def test_a_title_begins_with_its_homes_label_if_it_has_one():
    assert [for_place(label, "Gale", ENGLISH) for label in (None, "Mum")] == ["Gale", "Mum: Gale"]


def test_an_all_clear_is_named_by_the_agency_or_else_by_what_it_ends():
    before = alert(**TSUNAMI)
    packet = alert(1, 1, response=Response.ALL_CLEAR, hazard_name="Gale")
    assert message(packet, before=before).title.startswith("All clear: Extreme tsunami")
    words = document({"headline": "The sea is calm"})
    assert message(packet, before=before, details=words).title == "All clear: Gale"


@pytest.mark.parametrize(("kind", "is_given"), [("update", True), ("expired", False)])
def test_only_an_all_clear_in_force_gives_its_instruction(kind, is_given):
    body = worded({"instruction": "Go home."}, kind, response=Response.ALL_CLEAR).body
    assert ("Go home." in body) is is_given


def test_an_ending_with_no_named_place_and_nothing_left_says_no_more():
    lines = message(alert(at=(38.3, 142.4)), "cancel").body.splitlines()
    assert lines == ["This alert has been cancelled.", "From: JMA (event 1)."]


def test_an_ending_counts_the_warnings_that_it_cannot_name():
    fields = notice(alert(), "cancel") | {"still_in_force": [notice(alert(2))], "more_in_force": 7}
    assert "Still in force: Geophysical alert, 7 more." in write_message(fields, NOW).body


def test_an_ending_beside_a_like_warning_names_its_own_place():
    words = document({"event": "Gale", "area": "North cape"})
    fields = notice(alert(naming=words), "cancel", details=words)
    fields |= {"still_in_force": [notice(alert(2))], "is_alike_in_force": True}
    assert "Another alert has ended: Gale - North cape." in write_message(fields, NOW).body


def test_an_update_says_that_the_danger_has_now_been_observed():
    found = message(alert(1, 1, certainty=Certainty.OBSERVED), "update", before=alert())
    assert "It has now been observed." in found.body


def test_a_name_that_the_title_cuts_is_given_whole_in_the_body():
    name = "coast " * 25 + "end"
    assert f"What: Geophysical alert - {name}." in message(alert(hazard_name=name)).body


def test_a_text_in_another_language_comes_with_its_severity_in_ours():
    assert "Severity: extreme." in worded({"language": "ja", "headline": "津波警報"}).body


def test_an_alert_that_starts_now_has_no_start_to_give():
    assert "Starts" not in message(alert(onset_s=NOW)).body


@pytest.mark.parametrize(("length", "is_given"), [(333, True), (334, False)])
def test_a_link_takes_at_most_a_third_of_the_body(length, is_given):
    link = "https://weather.example/".ljust(length, "a")
    found = worded({"web": link})
    assert (found.link, link in found.body) == (link, is_given)


def test_a_description_is_left_out_if_it_repeats_the_title_or_has_no_room():
    assert "Gale" not in worded({"event": "Gale", "description": "Gale"}).body
    crowded = worded({"instruction": "Go up. " * 200, "description": "Waves " * 50})
    assert "Waves" not in crowded.body


@pytest.mark.parametrize(("sentences", "is_given"), [(115, True), (125, False)])
def test_a_description_is_not_cut_to_a_few_words(sentences, is_given):
    found = worded({"instruction": "Go up. " * sentences, "description": "Waves " * 50})
    assert (found.body.count("Go up."), "Waves" in found.body) == (sentences, is_given)


@pytest.mark.parametrize(("has_other_parts", "most"), [(False, 250), (True, 333)])
def test_places_take_a_quarter_of_the_body_or_a_third_if_there_are_other_parts(
    has_other_parts, most
):
    north, south = ("; ".join(f"{side} {n}" for n in range(99)) for side in ("North", "South"))
    words = document({"area": north})
    others = [{"name": "", "headline": None, "area": south}] * has_other_parts
    fields = notice(alert(naming=words), details=words) | {"others": others}
    (where,) = (one for one in write_message(fields, NOW).body.splitlines() if "Where" in one)
    assert 0.85 * most < len(where.removeprefix("Where: ")) <= most
    assert ("South 0" in where) is has_other_parts


@pytest.mark.parametrize(("radius_10m", "km"), [(1960, "19.6"), (2040, "20")])
def test_a_large_radius_is_given_in_whole_kilometres(radius_10m, km):
    assert f"within {km} km" in message(alert(at=(38.3, 142.4), radius_10m=radius_10m)).body


def test_a_title_that_just_fits_is_not_cut():
    name = "A" * MAX_TITLE_CHARACTERS
    assert worded({"event": name}).title == name
