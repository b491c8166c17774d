"""What sinks are told of an alert that names details, and when."""

import sqlite3
from contextlib import closing

import pytest

from tests.core.node import CoreNode
from tests.kit import CANCEL, HOSTILE, NOW, URGENT, alert, document
from warnrelay.core.details.reading import describe_document, is_link, leaves_out, text_in
from warnrelay.core.geo import Location
from warnrelay.delivery.telling.filter import Filter
from warnrelay.wire import details

TEXT = {"headline": "Tsunami warning", "instruction": "Go to high ground."}
WORDS = document(TEXT, {"language": "ja-JP", "headline": "津波警報"})
WEST = [(35, 138), (35, 139), (36, 139), (36, 138)]
EAST = [(lat, lon + 1.2) for lat, lon in WEST]
HOME = Location(35.5, 139.5)
PERSON = Filter(is_for_people=True)


def told(node, sink="sink"):
    return [
        (one["notice"], one["loudness"] != "quiet", bool(one["details"]))
        for one in node.notices(sink)
    ]


def test_details_that_come_in_time_go_with_the_first_notice_in_each_sinks_language():
    node = CoreNode().configure(sink=Filter(), other=Filter(language="ja")).see(alert(naming=WORDS))
    assert node.notices() == []
    (notice,) = node.wait(1).gets(WORDS).notices()
    absent = dict.fromkeys(["sender", "area", "description", "web"])
    assert notice["details"] == {"language": "en"} | TEXT | absent
    assert node.notices("other")[0]["details"]["headline"] == "津波警報"


@pytest.mark.parametrize(("flags", "most_s"), [(URGENT, 0.3), (0, 3)])
def test_details_that_never_come_cost_only_the_wait(flags, most_s):
    node = CoreNode().see(alert(flags=flags, naming=WORDS))
    assert told(node.wait(0.8 * most_s)) == []
    assert told(node.wait(0.2 * most_s)) == [("alert", True, False)]


def test_further_versions_shorten_the_wait_and_never_lengthen_it():
    node = CoreNode().see(alert(1, naming=WORDS), alert(2, naming=WORDS))
    node.see(alert(2, 1, flags=URGENT, naming=WORDS)).wait(0.3)
    assert node.hears() == [("alert", 2)]
    assert node.wait(2).see(alert(1, 1, naming=WORDS)).wait(0.7).hears() == [("alert", 1)]


def test_a_clock_that_is_set_back_does_not_lengthen_it_either():
    node = CoreNode().see(alert(naming=WORDS)).set_clock(NOW - 200)
    assert node.wait(3).hears() == [("alert", 1)]


def test_an_ending_and_an_alert_that_is_nearly_over_do_not_wait():
    node = CoreNode()
    assert node.hears(alert(expiry_s=NOW + 2, naming=WORDS)) == [("alert", 1)]
    assert node.hears(alert(1, 1, flags=CANCEL, naming=WORDS)) == [("cancel", 1)]


@pytest.mark.parametrize("do_they_come", [True, False])
def test_what_is_replaced_ends_only_with_its_replacement(do_they_come):
    node = CoreNode()
    assert node.hears(alert(1), alert(2, replaces=(1,), naming=WORDS)) == [("alert", 1)]
    node = node.gets(WORDS) if do_they_come else node.wait(3)
    assert node.hears() == [("replaced", 1), ("alert", 2)]


@pytest.mark.parametrize("named", [{}, {"naming": WORDS}], ids=["bare", "naming its details"])
def test_what_is_replaced_ends_even_if_its_replacement_is_cancelled_while_it_waits(named):
    node = CoreNode()
    node.hears(alert(1), alert(2, replaces=(1,), naming=WORDS))
    assert node.hears(alert(2, 1, flags=CANCEL, **named)) == [("replaced", 1)]


def test_late_details_reach_people_quietly_once_and_programs_not_at_all(tmp_path):
    node = CoreNode(folder=tmp_path).configure(sink=PERSON, program=Filter())
    node.see(alert(naming=WORDS)).wait(3)
    assert told(node) == told(node, "program") == [("alert", True, False)]
    node.restart().gets(WORDS)
    assert (told(node), told(node, "program")) == ([("update", False, True)], [])
    assert told(node.restart()) == []


def test_late_details_that_give_a_listed_name_correct_a_programs_count():
    named = document({"event": "Frost Advisory"})
    node = CoreNode(Filter(sound={"frost advisory"})).see(alert(naming=named)).wait(3)
    first, second = node.notices() + node.gets(named).notices()
    assert [(one["alarm"], one["in_force"]) for one in (first, second)] == [(False, 0), (True, 1)]
    assert first["id"] != second["id"]


def test_a_restart_tells_a_sink_with_lists_nothing_again(tmp_path):
    named = document({"event": "Frost Advisory"})
    node = CoreNode(Filter(sound={"frost advisory"}), folder=tmp_path)
    node.see(alert(naming=named)).wait(3).notices()
    node.gets(named).notices()
    (notice,) = node.restart().see(alert(2)).notices()
    assert (notice["event_id"], notice["in_force"]) == (2, 1)


def test_details_that_come_while_a_notice_is_under_way_follow_it():
    node = CoreNode(PERSON).see(alert(naming=WORDS)).wait(3)
    delivery = node.tracker.next_notice("sink", node.now)
    node.gets(WORDS).tracker.delivered(delivery, node.now)
    assert told(node) == [("update", False, True)]


@pytest.mark.parametrize(
    ("changed", "loudness"),
    [({"headline": TEXT["headline"] + "15:00"}, []), ({"instruction": "Run."}, ["quiet"])],
)
def test_new_text_is_never_an_alarm_and_a_new_time_of_issue_is_nothing(changed, loudness):
    node = CoreNode(PERSON).see(alert(naming=WORDS)).gets(WORDS)
    node.notices()
    node.see(alert(1, 1, naming=document(TEXT | changed))).gets(document(TEXT | changed))
    assert [one["loudness"] for one in node.notices()] == loudness


def test_the_outline_narrows_the_area_and_never_widens_it():
    away, here = document(outline=[WEST]), document(outline=[WEST, EAST])
    node = CoreNode(location=HOME).see(alert(1, naming=away), alert(2, naming=here))
    node.see(alert(3, at=(35.5, 138.5), radius_10m=100, naming=here)).gets(away).gets(here)
    assert node.wait(3).hears() == [("alert", 2)]
    assert node.see(alert(1, 1, naming=here)).hears() == [("alert", 1)]


def test_the_outline_ends_nothing_that_was_told_and_hides_no_update_of_it():
    away = document(outline=[WEST])
    node = CoreNode(location=HOME).see(alert(naming=away)).wait(3)
    assert node.hears() == [("alert", 1)]
    assert node.gets(away).hears(alert(1, 1, naming=away)) == [("update", 1)]


@pytest.mark.parametrize(
    ("outline", "here", "is_left_out"),
    [
        ([WEST], Location(35.5, 139.1), True),
        ([WEST], Location(35.5, 139.1, coverage_m=8000), True),
        ([WEST], Location(35.5, 139.1, coverage_m=10_000), False),
        ([[(30, 130), (30, 150), (40, 150), (40, 130)], EAST], HOME, True),  # a hole
        ([[(-20, 178), (-20, 182), (-16, 182), (-16, 178)]], Location(-18, -179), False),
        ([[(35 + n % 2, 100 + n / 100) for n in range(2000)] + [(30, 110)]], HOME, True),
    ],
)
def test_whether_an_outline_leaves_a_place_out(outline, here, is_left_out):
    assert leaves_out(details.decode(document(outline=outline)), here) == is_left_out


def test_details_survive_a_restart_and_go_with_the_last_event_that_names_them(tmp_path):
    node = CoreNode(folder=tmp_path).see(alert(1, naming=WORDS), alert(2, naming=WORDS)).gets(WORDS)
    assert [one["details"]["headline"] for one in node.restart().notices()] == [
        TEXT["headline"]
    ] * 2
    assert node.see(alert(1, 1)).restart().pipeline.events.details.size == len(WORDS)
    node.wait(86_400).notices()
    assert node.pipeline.events.details.size == 0
    node.save()
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        assert db.execute("SELECT * FROM details").fetchall() == []


def test_details_that_we_cannot_read_cost_only_themselves():
    newer = b"\2 of a later version"
    node = CoreNode().see(alert(naming=newer)).gets(newer)
    assert told(node) == [("alert", True, False)]
    assert "version 2" in node.pipeline.events.details.unreadable[details.id_of(newer)]


@pytest.mark.parametrize(
    ("wanted", "given", "chosen"),
    [
        ("fr", ["en-CA", "fr-CA"], "fr-CA"),
        ("pt-br", ["pt-PT", "pt-BR"], "pt-BR"),
        ("zh-hant", ["zh-CN", "zh-TW"], "zh-TW"),
        ("zh", ["zh-TW", "zh-CN"], "zh-CN"),
        ("ja", ["de", "en-GB"], "en-GB"),
        ("ja", ["de", "fr"], "de"),
    ],
)
def test_the_nearest_language_is_chosen(wanted, given, chosen):
    found = details.decode(document(*({"language": tag} for tag in given)))
    assert text_in(found, wanted).language == chosen


def test_text_stays_text_and_keeps_what_right_to_left_scripts_need():
    arabic = "\u200fتحذير \u200cعاصفة"
    found = describe_document(
        document({"headline": HOSTILE, "description": f"{arabic}\r\nb\u2066"})
    )
    assert found["headline"].isprintable()
    assert found["description"] == f"{arabic}\nb"


@pytest.mark.parametrize(
    "text",
    [
        "javascript:alert(1)",
        "file:///etc/passwd",
        "www.example.org",
        "https://",
        "http://[",
        "https://good.example@evil.example/",
        "https://example.org/a b",
        "https://example.org/\u202e",
        "https://example.org/" + "a" * 500,
    ],
    ids=lambda text: ascii(text[:30]),
)
def test_only_a_plain_web_address_is_a_link(text):
    assert describe_document(document({"web": text}))["web"] is None
    assert is_link("HTTPS://example.org/a_b?c=d#e")


@pytest.mark.parametrize("filler", [" ", "\u200b", "-", "...", "\x1b"])
def test_a_part_with_no_words_is_taken_from_another_language(filler):
    whole = TEXT | {"area": "Coast", "web": "https://example.org/"}
    found = describe_document(
        document(whole, dict.fromkeys(whole, filler) | {"language": "ja"}), "ja"
    )
    assert {part: found[part] for part in whole} == whole


def test_pasted_text_loses_its_colour_codes_and_the_spaces_that_end_its_lines():
    found = describe_document(document({"instruction": "\x1b[1;31mGo.\x1b[0m  \r\nNow."}))
    assert found["instruction"] == "Go.\nNow."


def test_the_node_knows_when_to_wake_for_an_alert_that_waits():
    node = CoreNode().see(alert(flags=URGENT, naming=WORDS))
    waits = node.tracker.waits
    assert waits
    assert NOW < waits.due <= NOW + 0.3
    node.gets(WORDS)
    assert (bool(waits), waits.due) == (False, float("inf"))


@pytest.mark.parametrize(("left_s", "heard"), [(9, [("alert", 1)]), (10, [])])
def test_an_alert_with_under_ten_seconds_left_does_not_wait(left_s, heard):
    assert CoreNode().hears(alert(naming=WORDS, expiry_s=NOW + left_s)) == heard


def test_a_version_that_has_waited_does_not_wait_again_when_the_one_before_it_arrives():
    node = CoreNode().see(alert())
    under_way = node.tracker.next_notice("sink", NOW)
    node.see(alert(1, 1, naming=WORDS)).wait(3).tracker.delivered(under_way, node.now)
    assert node.hears() == [("update", 1)]
