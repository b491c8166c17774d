"""What ends a warning, and what a person is then told. Only plain evidence does."""

from dataclasses import replace
from itertools import permutations
from math import cos, sin, tau
from random import Random

import pytest

from tests.cap.desk import Desk
from tests.cap.kit import (
    HERE,
    RULES,
    THERE,
    box,
    cap,
    converted,
    holds,
    info,
    pair,
    parameter,
    square,
    stamp,
    vtec,
    write_table,
    zones,
)
from tests.gateway.world import GONE_AFTER_S, World
from tests.kit import NOW
from warnrelay.cap.areas.geocodes import Geocodes
from warnrelay.core.geo import Location
from warnrelay.gateway.warnings.absence import note_announced, note_deleted
from warnrelay.wire import Severity, details
from warnrelay.wire.basis import Basis

END = NOW + 20_000
NEAR = "<circle>35,139.5 10</circle>"
COUNTY = pair("geocode", "SAME", "099001")


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    features = [({"UGC": f"QQZ{n:03}"}, square(40, 10 + n, 1)) for n in (1, 2, 3)]
    table = write_table(tmp_path_factory.mktemp("z") / "t.json", *features)
    return replace(RULES, geocodes=Geocodes(table))


def storm(name, area=None, **fields):
    return info(area or zones(1), END, category="Met", event=name, **fields)


def cancel(*blocks, refs="a", second=5):
    return cap("x", *blocks, refs=refs, msgType="Cancel", sent=NOW + second)


def in_every_order(messages, rules=RULES):
    for order in permutations(messages):
        desk = Desk(rules)
        for data in order:
            desk.issue(data)
        yield desk


def is_warned(desk, lat, lon):
    return any(holds(one, lat, lon) for one in desk.in_force())


def at_home(tmp_path, rules, *polls):
    """The titles on a phone in zone 1. Each poll is a listing, and how long it lasts."""
    world = World(tmp_path, Random(0), rules, tick_s=2)
    home, gateway = world.home(Location(40.5, 11.5)), world.gateway(complete=True, poll_s=10)
    gateway.start()
    for listed, for_s in polls:
        gateway.feed = listed
        world.run(for_s)
    return home.titles()


@pytest.mark.parametrize(
    "ending",
    [
        cancel(storm("Thunderstorm Warning")),
        cancel(storm("Thunderstorm Warning"), refs="a b"),
        cancel(" "),
    ],
    ids=["of its kind", "citing both", "with no block"],
)
def test_cancelling_a_replaced_warning_spares_the_one_that_replaced_it(ending):
    first = cap("a", storm("Thunderstorm Warning"))
    second = cap("b", storm("Tornado Warning"), refs="a", sent=NOW + 1)
    for desk in in_every_order([first, second, ending]):
        assert desk.standing() == ["Tornado Warning"]


def test_a_cancel_for_one_of_a_messages_dangers_spares_the_other():
    both = cap("a", storm("Wind Warning"), storm("Tornado Warning"))
    for desk in in_every_order([both, cancel(storm("Wind Warning"))]):
        assert desk.standing() == ["Tornado Warning"]


def test_a_cancel_under_another_name_ends_what_it_cites():
    desk = Desk()
    desk.issue(cap("a", storm("Wind Warning")))
    desk.issue(cancel(storm("Cancellation")))
    assert (desk.standing(), desk.reasons()) == ([], ["cancelled"])


def test_a_cancel_with_no_block_ends_a_sibling_of_the_kind_that_it_cites():
    first = cap("a", storm("Wind Watch"))
    second = cap("b", storm("Wind Warning"), refs="a", sent=NOW + 1)
    for desk in in_every_order([first, second, cancel(" ")]):
        assert desk.standing() == []


@pytest.mark.parametrize("are_both_listed_first", [False, True])
def test_an_unreadable_entry_keeps_an_absent_message_in_force_for_an_hour(are_both_listed_first):
    desk, warning = Desk(), cap("a", storm("Wind Warning"))
    desk.poll(warning, now=NOW)
    desk.poll(warning, *["update"] * are_both_listed_first, now=NOW + 60)
    assert [desk.poll("update", now=NOW + later) for later in (120, 600, 3700)] == [[]] * 3
    desk.poll("update", now=NOW + 3720)
    assert desk.reasons() == ["unlisted"]


def test_a_flicker_ends_nothing_and_an_entry_that_was_broken_before_delays_nothing():
    desk, warning = Desk(), cap("a", storm("Wind Warning"))
    desk.poll("broken", now=NOW - 60)
    polls = {0: [warning], 60: [], 300: [warning], 400: [], 699: [], 700: []}
    signed = [desk.poll("broken", *listed, now=NOW + at) for at, listed in polls.items()]
    assert signed == [[(0, 0, False)], [], [], [], [], [(0, 1, True)]]


@pytest.mark.parametrize("shape", ["", box(40, 11, 41, 13)], ids=["codes", "and a polygon"])
@pytest.mark.parametrize("table", ["none", "zones", "counties"])
def test_cancelling_one_of_a_countys_zones_spares_the_other(rules, tmp_path, table, shape):
    counties = write_table(tmp_path / "c.json", ({"SAME": "099001"}, square(40, 11, 2)))
    tables = {"none": Geocodes(), "zones": rules.geocodes, "counties": Geocodes(counties)}
    rules = replace(RULES, geocodes=tables[table])
    warning = cap("a", storm("Flood", shape + zones(1, 2) + COUNTY, **vtec("NEW", "FA.W")))
    endings = [
        cap(f"c{n}", storm("Flood", zones(n) + COUNTY, **vtec("CAN", "FA.W")), sent=NOW + n)
        for n in (1, 2)
    ]
    for desk in in_every_order([warning, endings[0]], rules):
        assert is_warned(desk, 40.5, 12.5)
        desk.issue(endings[1])
        assert (desk.standing(), desk.reasons()) == ([], ["cancelled"])


def region(corners):
    """About 220 km across, with a rough border."""
    radii = [1 + 0.002 * (n % 2) for n in range(corners)]
    ring = [
        (40 + r * sin(n * tau / corners), 10 + r * cos(n * tau / corners))
        for n, r in enumerate(radii)
    ]
    return f"<polygon>{' '.join(f'{y:.5f},{x:.5f}' for y, x in [*ring, ring[0]])}</polygon>"


@pytest.mark.parametrize("corners", [200, 5000])
def test_cancelling_a_large_region_spares_a_town_just_outside_it_but_not_one_inside(corners):
    outside, inside = box(39.999, 11.003, 40.001, 11.005), box(40, 10.9, 40.01, 10.91)
    desk = Desk()
    desk.issue(cap("a", *(storm("Wind", one) for one in (region(corners), outside, inside))))
    desk.issue(cancel(storm("Wind", region(corners))))
    assert (len(desk.in_force()), is_warned(desk, 40, 11.004)) == (1, True)


@pytest.mark.parametrize("drawn", ["as an excluded polygon", "with a slit"])
def test_a_cancel_with_a_hole_spares_the_town_in_it(drawn):
    town = "40.5,11.5 40.51,11.5 40.51,11.51 40.5,11.51 40.5,11.5"
    holed = box(40, 11, 42, 13) + pair("geocode", "EXCLUDE_POLYGON", town)
    if drawn == "with a slit":
        holed = f"<polygon>40,11 40,13 42,13 42,11 40,11 {town} 40,11</polygon>"
    desk = Desk()
    desk.issue(cap("a", storm("Wind", box(40, 11, 42, 13))))
    desk.issue(cancel(storm("Wind", holed)))
    assert (is_warned(desk, 40.505, 11.505), is_warned(desk, 41.5, 12.5)) == (True, False)


@pytest.mark.parametrize(
    ("named", "width_m", "is_left"),
    [
        (box(40, 11, 41, 12), 90, False),
        (box(40, 11, 41, 12), 110, True),
        (zones(1), 900, False),
        (zones(1), 1100, True),
    ],
    ids=["90 m by a shape", "110 m by a shape", "900 m by a zone", "1100 m by a zone"],
)
def test_a_strip_that_a_cancel_leaves_is_dropped_only_if_it_is_thin(rules, named, width_m, is_left):
    desk, width = Desk(rules), width_m / 111_200
    desk.issue(cap("a", storm("Wind", box(40, 11, 41 + width, 12))))
    desk.issue(cancel(storm("Wind", named)))
    assert is_warned(desk, 41 + width / 2, 11.5) is is_left
    assert (is_warned(desk, 40.5, 11.5), desk.reasons()) == (False, ["cancelled"] * (not is_left))


def test_a_warning_for_a_narrow_road_outlasts_a_cancel_for_a_short_stretch():
    desk = Desk()
    desk.issue(cap("a", storm("Ice", box(40, 11, 40.0005, 11.1))))
    desk.issue(cancel(storm("Ice", box(39, 10, 41, 11.02))))
    assert is_warned(desk, 40.0002, 11.09)


@pytest.mark.parametrize(
    ("north", "named"),
    [(40.507, zones(1)), (40.5005, box(40, 11, 41, 12))],
    ids=["a river, by a zone", "a road, by a shape"],
)
def test_a_cancel_for_most_of_a_narrow_warning_leaves_just_the_rest(rules, north, named):
    desk = Desk(rules)
    desk.issue(cap("a", storm("Flood", box(40.5, 11.4, north, 12.4))))
    desk.issue(cancel(storm("Flood", named)))
    assert [is_warned(desk, 40.5002, lon) for lon in (11.5, 12.3)] == [False, True]


@pytest.mark.parametrize(
    ("named", "is_left"),
    [(box(39, 10, 41, 11.004), True), (box(40.000005, 11, 41, 12), False)],
    ids=["the pond", "all, a little rounded"],
)
def test_a_narrow_river_outlasts_a_cancel_for_its_pond_but_not_a_rough_one_for_all(named, is_left):
    corners = "40,11 40,11.2 40.0006,11.2 40.0006,11.004 40.003,11.004 40.003,11 40,11"
    desk = Desk()
    desk.issue(cap("a", storm("Flood", f"<polygon>{corners}</polygon>")))
    desk.issue(cancel(storm("Flood", named)))
    assert is_warned(desk, 40.0003, 11.1) == bool(desk.in_force()) == is_left


def test_a_cancel_for_a_shape_that_barely_overlaps_a_zone_signs_nothing(rules):
    desk = Desk(rules)
    desk.issue(cap("a", storm("Wind", zones(1))))
    assert desk.issue(cancel(storm("Wind", box(40, 11.9995, 41, 13)))) == []


def test_a_cancel_of_all_its_zones_ends_a_warning_that_also_names_their_county():
    desk = Desk()
    desk.issue(cap("a", storm("Flood", zones(1, 2) + COUNTY)))
    desk.issue(cancel(storm("Flood", zones(1, 2))))
    assert (desk.standing(), desk.reasons()) == ([], ["cancelled"])


@pytest.mark.parametrize(("name", "standing"), [("Isle", []), ("The coast", ["Wind"])])
def test_a_place_that_has_only_a_name_is_cancelled_by_a_shape_of_that_name(name, standing):
    desk = Desk()
    desk.issue(cap("a", storm("Wind", "<areaDesc>Isle</areaDesc>")))
    desk.issue(cancel(storm("Wind", f"<areaDesc>{name}</areaDesc>{HERE}")))
    assert desk.standing() == standing


@pytest.mark.parametrize(
    "area",
    [
        zones(8, 9),
        "<areaDesc>The coast</areaDesc>",
        [box(40, 11, 41, 12), "<areaDesc>Isle</areaDesc>"],
    ],
    ids=["codes", "a name", "a shape and a name"],
)
def test_a_cancel_whose_place_cannot_be_compared_ends_nothing_and_health_says_so(area):
    desk = Desk()
    desk.issue(cap("a", storm("Wind", area)))
    desk.issue(cancel(storm("Wind", box(40, 11, 41, 12))))
    (doubt,) = desk.planner.cancel_problems(NOW + 100)
    assert (desk.standing(), "Cancel x has not ended Wind" in doubt) == (["Wind"], True)
    desk.issue(cap("y", storm("Wind", area), refs="a", msgType="Cancel", sent=NOW + 9))
    assert (desk.standing(), desk.planner.cancel_problems(NOW + 100)) == ([], [])


def test_a_cancel_that_matches_nothing_is_reported_for_an_hour_or_until_its_alert_comes():
    desk = Desk()
    desk.issue(cancel(storm("Wind")), now=NOW + 5)
    assert "x has ended nothing" in desk.planner.cancel_problems(NOW + 100)[0]
    assert desk.planner.cancel_problems(NOW + 3700) == []
    assert (desk.issue(cap("a", storm("Wind"))), desk.planner.cancel_problems(NOW + 100)) == (
        [],
        [],
    )


def test_a_blank_feed_reads_as_no_longer_listed_and_its_return_is_quiet(tmp_path, rules):
    listed = [cap("a", storm("Wind Warning"))]
    titles = at_home(tmp_path, rules, (listed, 30), ([], GONE_AFTER_S + 60), (listed, 30))
    assert titles == ["Wind Warning!", "No longer listed: Wind Warning", "Wind Warning"]


def test_a_downgrade_below_the_threshold_says_that_it_is_milder(tmp_path, rules):
    first = cap("a", storm("Wind"))
    milder = cap("b", storm("Wind", severity="Minor"), refs="a", sent=NOW + 5)
    rules = replace(rules, min_severity=Severity.MODERATE)
    assert at_home(tmp_path, rules, ([first], 30), ([milder], 30)) == ["Wind!", "Now milder: Wind"]


def test_a_warning_that_is_edited_below_the_threshold_ends_as_milder_whatever_its_family_says():
    elsewhere = wind("x", 1, "a", THERE, block=vtec("UPG", "HW.W"))
    edited = wind("a", block={"severity": "Minor"})
    rules = replace(RULES, min_severity=Severity.MODERATE)
    assert after(wind("a"), elsewhere, edited, rules=rules).reasons() == ["below_threshold"]


@pytest.mark.parametrize(
    ("block", "fields", "reason"),
    [
        (storm("Wind", **vtec("CAN", "HW.W")), {}, "cancelled"),
        (storm("Wind", **vtec("EXP", "HW.W")), {}, "expired"),
        (storm("Wind", **vtec("EXP", "HW.W")), {"msgType": "Cancel"}, "expired"),
        (storm("Wind", **vtec("UPG", "HW.W")), {}, "upgraded"),
        (storm("Wind", severity="Minor", certainty="Unlikely"), {}, "cancelled"),
        (info(zones(1), NOW + 5, event="Wind"), {}, "expired"),
        (storm("Flood"), {}, "unlisted"),
    ],
    ids=["CAN", "EXP", "EXP as a Cancel", "UPG", "no warning", "over", "left out"],
)
def test_a_cancel_says_why(block, fields, reason):
    desk = Desk()
    desk.issue(cap("a", storm("Wind", **vtec("NEW", "HW.W")), storm("Flood")))
    desk.issue(cap("b", block, storm("Flood", headline="On"), refs="a", sent=NOW + 5, **fields))
    desk.issue(now=NOW + 300)
    assert desk.reasons()[0] == reason


def test_an_event_that_ends_for_two_reasons_is_not_called_cancelled():
    desk = Desk()
    desk.issue(cap("a", storm("Wind", zones(1, 2), **vtec("NEW", "HW.W"))))
    desk.issue(
        cap("b", storm("Wind", zones(1), **vtec("EXP", "HW.W")), sent=NOW + 1),
        cap("c", storm("Wind", zones(2), **vtec("CAN", "HW.W")), sent=NOW + 2),
    )
    assert desk.reasons() == ["expired"]


def test_two_rivers_in_one_area_end_each_for_its_own_reason():
    def river(name, action, number):
        return storm(name, HERE, **vtec(action, "FL.W", number))

    desk = Desk()
    desk.issue(cap("a", river("Aare", "NEW", 1), river("Inn", "NEW", 2)))
    desk.issue(cap("b", river("Aare", "EXP", 1), river("Inn", "CAN", 2), sent=NOW + 1))
    assert desk.reasons() == ["expired", "cancelled"]


def test_an_update_and_its_cancel_that_come_together_read_as_cancelled():
    desk = Desk()
    desk.issue(cap("a", storm("Wind")))
    desk.issue(cap("b", storm("Wind"), refs="a", sent=NOW + 1), cancel(storm("Wind"), refs="b"))
    assert desk.reasons() == ["cancelled"]


def test_what_is_left_of_a_warning_no_longer_names_the_cancelled_places(rules):
    desk = Desk(rules)
    desk.issue(cap("a", storm("Wind", "<areaDesc>West; East</areaDesc>" + zones(1, 2))))
    desk.issue(cancel(storm("Wind", "<areaDesc>West</areaDesc>" + zones(1))))
    (event,) = desk.events
    assert details.decode(event.details).texts[0].area == "East"


def test_a_confirmation_and_each_raised_threat_are_a_step_up():
    desk = Desk()
    steps = ["", "tornadoDetection=OBSERVED", "tornadoDamageThreat=CONSIDERABLE"]
    for number in range(len(steps)):
        marks = [parameter(*one.split("="))["parameter"] for one in steps[1 : number + 1]]
        marks.append(vtec("CON", "TO.W")["parameter"])
        block = storm("Tornado Warning", parameter="</parameter><parameter>".join(marks))
        desk.issue(cap(f"m{number}", block, sent=NOW + number))
    assert [event.basis.level for event in desk.events] == [4, 5, 7]
    assert len(desk.in_force()) == 1


def test_an_update_with_a_hole_leaves_the_town_in_it_warned():
    town = pair("geocode", "EXCLUDE_POLYGON", "40.5,11.5 40.6,11.5 40.6,11.6 40.5,11.5")
    desk = Desk()
    desk.issue(cap("a", storm("Wind", box(40, 11, 42, 13))))
    desk.issue(cap("b", storm("Wind", box(40, 11, 42, 13) + town), refs="a", sent=NOW + 1))
    desk.issue(cancel(storm("Wind", box(40, 11, 42, 13) + town), refs="b"))
    assert (is_warned(desk, 40.52, 11.51), is_warned(desk, 41.5, 12.5)) == (True, False)


def test_a_wider_update_with_a_hole_is_no_redrawing_so_the_town_keeps_the_old_warning():
    town = pair("geocode", "EXCLUDE_POLYGON", "40.5,11.5 40.6,11.5 40.6,11.6 40.5,11.5")
    desk, wider = Desk(), storm("Wind", box(40, 11, 42, 14) + town)
    desk.issue(cap("a", storm("Wind", box(40, 11, 42, 13))))
    desk.issue(cap("b", wider, refs="a", sent=NOW + 1), cancel(wider, refs="b"))
    assert (is_warned(desk, 40.52, 11.51), is_warned(desk, 41.5, 12.5)) == (True, False)


def test_after_a_lost_disk_a_cancel_for_one_of_a_messages_dangers_spares_the_other():
    before, after = Desk(), Desk()
    before.issue(cap("a", storm("Wind Warning"), storm("Tornado Warning")))
    for event in before.events:
        after.planner.adopt(event.packet, after.events, NOW + 100)
    after.issue(cancel(storm("Wind Warning")))
    assert [alert.hazard_name for alert in after.alerts] == ["Wind Warning"]


def several(*strings):
    """Several VTEC strings in one block, each as an action, an event and its number."""
    given = (vtec(action, event, int(n)) for action, event, n in map(str.split, strings))
    return {"parameter": "</parameter><parameter>".join(one["parameter"] for one in given)}


@pytest.mark.parametrize("refs", ["", "a"])
@pytest.mark.parametrize(
    ("first", "later", "left"),
    [
        (["UPG WS.A 1", "NEW WS.W 2"], ["CAN WS.A 1"], ["Snow"]),
        (["UPG WS.A 1", "NEW WS.W 2"], ["CAN WS.W 2"], []),
        (["UPG WS.A 1", "NEW WS.W 2"], ["CON WS.W 2"], ["Later"]),
        (["NEW WS.W 1", "NEW WC.Y 2"], ["CAN WC.Y 2"], ["Snow"]),
        (["NEW WS.W 1", "NEW WC.Y 2"], ["CON WC.Y 2"], ["Later", "Snow"]),
        (["NEW WS.W 1", "NEW WC.Y 2"], ["CON WS.W 1"], ["Later"]),
        (["NEW WS.W 1", "NEW WC.Y 2"], ["CAN WS.W 1", "CON WC.Y 2"], ["Later"]),
        (["NEW WS.W 1", "NEW WC.Y 2"], ["CAN WS.W 1", "CAN WC.Y 2"], []),
    ],
)
def test_a_block_with_several_vtec_events_stands_while_one_goes_on(first, later, left, refs):
    earlier = cap("a", storm("Snow", **several(*first)))
    sequel = cap("b", storm("Later", **several(*later)), refs=refs, msgType="Update", sent=NOW + 1)
    for desk in in_every_order([earlier, sequel]):
        assert desk.standing() == left


@pytest.mark.parametrize("other", ["FL.W", "WS.W"])
def test_an_update_of_one_vtec_event_spares_another_that_it_references(other):
    first = cap("a", storm("Inn", **vtec("NEW", "FL.W")), storm("Other", **vtec("NEW", other, 2)))
    update = cap("b", storm("Inn rises", **vtec("EXT", "FL.W")), refs="a", sent=NOW + 1)
    for desk in in_every_order([first, update]):
        assert desk.standing() == ["Inn rises", "Other"]


NO_WARNING = {"severity": "Minor", "certainty": "Unlikely"}


@pytest.mark.parametrize(
    ("block", "reason"),
    [
        (storm("Flood", **NO_WARNING), "unlisted"),
        (storm("Flood", severity="Minor"), "unlisted"),
        (info(zones(1), NOW + 9000, event="Wind", **NO_WARNING), "unlisted"),
        (storm("Nothing to report", **NO_WARNING), "cancelled"),
    ],
    ids=["no flood", "a mild flood", "no wind before then", "nothing at all"],
)
def test_an_update_about_something_else_does_not_call_a_warning_off(block, reason):
    desk = Desk(replace(RULES, min_severity=Severity.MODERATE))
    desk.issue(cap("a", storm("Wind", onset=stamp(NOW + 10_000))))
    desk.issue(cap("b", block, refs="a", sent=NOW + 5))
    assert desk.reasons() == [reason]


def test_a_cancel_from_before_the_first_start_is_not_reported():
    desk = Desk()
    desk.issue(cancel(storm("Wind")))
    assert desk.planner.cancel_problems(NOW + 100) == []
    desk.issue(cap("y", storm("Fog"), refs="b", msgType="Cancel", sent=NOW + 150), now=NOW + 160)
    assert ["Cancel y" in one for one in desk.planner.cancel_problems(NOW + 160)] == [True]


def wind(name, second=0, refs="", area=HERE, end=END, block=None, **fields):
    """A message with one block. `block` has further fields for that."""
    given = info(area, end, **({"category": "Met", "event": "Wind"} | (block or {})))
    return cap(name, given, sent=NOW + second, refs=refs, **fields)


def after(*messages, rules=RULES):
    desk = Desk(rules)
    for data in messages:
        desk.issue(data, now=NOW)
    return desk


@pytest.mark.parametrize(
    "messages",
    [
        [wind("a"), wind("x", 1, "a", msgType="Cancel")],
        [wind("a"), wind("x", 1, "a", THERE, msgType="Cancel")],
        [wind("a"), wind("a", 1, area=THERE, msgType="Cancel")],
        [wind("a"), wind("x", 1, msgType="Cancel"), wind("y", 2, msgType="Cancel")],
        [wind("a"), wind("x", 1, msgType="Cancel")],
        [
            wind("a", block=vtec("NEW", "HW.W")),
            wind("x", 1, area=THERE, block=vtec("CAN", "HW.W")),
        ],
        [wind("x", 1, block=vtec("EXP", "HW.W"))],
        [wind("x", 1, block=NO_WARNING)],
    ],
    ids=["cited", "elsewhere", "its identifier", "twice", "uncited", "VTEC", "EXP", "no warning"],
)
def test_an_ending_that_matches_a_message_or_is_no_cancel_is_not_reported(messages):
    desk = Desk()
    desk.issue(*messages, now=NOW)
    assert desk.planner.cancel_problems(NOW + 100) == []


def test_a_cancel_that_matches_only_an_event_that_was_read_back_is_not_reported():
    desk = Desk().hear(after(wind("a")))
    desk.issue(wind("x", 1, "a", msgType="Cancel"), now=NOW)
    assert (desk.reasons(), desk.planner.cancel_problems(NOW + 100)) == (["cancelled"], [])


def test_a_cancel_that_matches_nothing_is_reported_beside_a_warning_of_another_time():
    later = {"onset": stamp(END)}
    desk = after(wind("a"), wind("x", 1, end=END + 99, block=later, msgType="Cancel"))
    desk.planner.forget(NOW + 100)
    assert [len(desk.planner.cancel_problems(NOW + at)) for at in (3600, 3601)] == [1, 0]


@pytest.mark.parametrize(
    ("later", "reason"),
    [
        (wind("b", 60, "a", block=NO_WARNING), "expired"),
        (wind("b", 59, "a", block=NO_WARNING), "cancelled"),
        (wind("b", 1, "a", block={"event": "Flood"}), None),
        (wind("b", 1, "a", block=NO_WARNING | {"event": ""}), "cancelled"),
        (wind("b", 1, "a", block=vtec("CAN", "FL.W") | {"event": "Flood"}), "cancelled"),
        (wind("b", 1, "a", end=NOW + 30, block=NO_WARNING), "unlisted"),
        (wind("a", block=NO_WARNING), "cancelled"),
    ],
    ids=["as it expires", "before", "replaced", "unnamed", "VTEC", "until its onset", "edited"],
)
def test_the_reason_for_an_ending_by_an_update(later, reason):
    desk = after(wind("a", end=NOW + 60, block={"onset": stamp(NOW + 30)}), later)
    assert desk.reasons() == ([reason] if reason else [])


def test_an_update_that_is_deleted_before_it_is_signed_ends_the_event_as_unlisted():
    desk, update = after(wind("a", area=[HERE, NEAR])), converted(wind("b", 1, "a")).to_hold()
    desk.archive.take(update, NOW)
    note_announced(desk.archive, "1", [update.id], 1)
    note_deleted(desk.archive, "1", 2)
    desk.issue(wind("x", 2, "a", NEAR, msgType="Cancel"))
    assert desk.reasons() == ["unlisted"]


@pytest.mark.parametrize(
    ("blocks", "reason"),
    [([info(HERE, END)], "continued"), ([info(HERE, END, event="Flood")], "unlisted")],
    ids=["merged", "another danger"],
)
def test_an_event_whose_ground_another_event_takes_is_not_called_cancelled(blocks, reason):
    desk = after(cap("a", info(HERE, END), info(HERE, END + 1, headline="Also")))
    desk.archive.take(converted(cap("b", *blocks, refs="a", sent=NOW + 1)).to_hold(), NOW)
    desk.planner.settle(NOW)
    assert {one.basis.reason.name.lower() for one in desk.events if one.cancelled} == {reason}


def test_the_reason_comes_only_from_what_took_the_warnings_ground():
    mild = info(THERE, END, event="Fog", severity="Minor")
    desk = after(
        cap("a", info(HERE, END, event="Wind", **vtec("NEW", "HW.W")), mild),
        wind("b", 1, area=THERE, block=vtec("EXP", "HW.W")),
        wind("c", 2, block=vtec("CAN", "HW.W")),
        rules=replace(RULES, min_severity=Severity.MODERATE),
    )
    assert desk.reasons() == ["cancelled"]


def test_a_cancel_after_an_upgrade_waits_150_seconds_for_the_graver_warning():
    desk = after(wind("a", block=vtec("NEW", "HW.A")), wind("b", 1, block=vtec("UPG", "HW.A")))
    desk.issue(wind("c", 2, area=THERE, block=vtec("NEW", "HW.W")), now=NOW + 100)
    assert desk.alerts[0].replaces == ()
    assert [desk.issue(now=NOW + at) for at in (149, 150)] == [[], [(0, 1, True)]]


def test_a_warning_of_the_same_level_may_be_the_upgrade_but_not_one_of_another_danger():
    for event, is_its_upgrade in (("Wind", True), ("Flood", False)):
        desk = after(wind("a", block=vtec("NEW", "HW.W")), wind("b", 2, block=vtec("UPG", "HW.W")))
        desk.issue(wind("c", 1, block=vtec("NEW", "EW.W") | {"event": event}))
        (alert,) = desk.alerts
        assert bool(alert.replaces) == is_its_upgrade
        assert Basis.read(alert.basis).sent_s == NOW + 1 + is_its_upgrade


def test_an_upgrade_that_is_sent_after_the_ending_names_its_own_message_as_the_newest():
    desk = after(wind("a", block=vtec("NEW", "HW.A")), wind("b", 1, block=vtec("UPG", "HW.A")))
    desk.issue(wind("c", 2, block=vtec("NEW", "HW.W")))
    (alert,) = desk.alerts
    assert (alert.replaces, Basis.read(alert.basis).sent_s) == ((desk.ids[0],), NOW + 2)


def test_a_warning_that_is_cancelled_before_it_is_signed_leaves_no_event():
    desk = Desk()
    desk.archive.take(converted(wind("a")).to_hold(), NOW)
    desk.planner.settle(NOW)
    assert (desk.issue(wind("x", 1, "a", msgType="Cancel")), desk.events.by_id) == ([], {})


def test_an_update_replaces_the_part_of_a_warning_that_cannot_be_placed():
    desk = after(wind("a", area=zones(8)), wind("b", 1, "a", block={"event": "Wind "}))
    assert [bool(one.radius_10m) for one in desk.in_force()] == [True]


def test_an_update_that_cannot_be_placed_leaves_a_drawn_warning_standing():
    assert len(after(wind("a"), wind("b", 1, "a", zones(8))).in_force()) == 2


def test_a_reused_identifier_replaces_the_message_wherever_it_was():
    desk = after(wind("a"), wind("a", 1, area=THERE))
    assert [one.epicenter_lat for one in desk.in_force()] == [43e7]


def test_a_cancel_is_not_called_an_expiry_because_an_earlier_edition_had_run_out():
    editions = wind("a", end=NOW + 10), wind("a", 20)
    assert after(*editions, wind("x", 30, msgType="Cancel")).reasons() == ["cancelled"]


def test_a_place_that_a_reused_identifier_leaves_out_is_not_called_cancelled():
    desk = after(cap("a", storm("Wind", HERE), storm("Wind", THERE)), wind("a", 1, area=THERE))
    assert desk.reasons() == ["unlisted"]


def test_a_danger_that_is_edited_out_of_its_message_is_not_called_cancelled():
    wind_and_flood = storm("Wind", HERE), storm("Flood", HERE)
    desk = after(cap("a", *wind_and_flood), cap("a", wind_and_flood[1]))
    assert (desk.standing(), desk.reasons()) == (["Flood"], ["unlisted"])


def test_a_watch_that_is_edited_into_a_warning_gets_a_new_event():
    desk = after(*(wind("a", block={"event": name}) for name in ("Wind Watch", "Wind Warning")))
    assert (desk.standing(), len(desk.ids)) == (["Wind Warning"], 2)
    assert [one.replaces for one in desk.alerts] == [(desk.ids[0],)]


def test_two_warnings_that_one_update_names_go_on_in_one_event_that_replaces_nothing():
    desk = after(wind("a"), wind("b", 1, block={"headline": "Also"}), wind("c", 2, "a b"))
    assert (desk.reasons(), [one.replaces for one in desk.in_force()]) == (["continued"], [()])


@pytest.mark.parametrize("has_details", [False, True])
def test_what_is_left_of_a_warning_has_a_smaller_outline(rules, has_details):
    rules = replace(rules, details=has_details)
    both = wind("a", area=[zones(1), box(40, 12, 41, 13), zones(3)])
    desk = after(both, wind("x", 1, "a", zones(3), msgType="Cancel"), rules=rules)
    (event,) = desk.events
    assert (is_warned(desk, 40.5, 13.5), bool(desk.alerts[0].details_id)) == (False, has_details)
    if has_details:
        lons = [lon / 1e7 for ring in details.decode(event.details).outline for _, lon in ring]
        assert (10.98 < min(lons) < 10.99, 13 < max(lons) < 13.005) == (True, True)


@pytest.mark.parametrize(
    ("first", "later", "left"),
    [
        (["NEW WS.W 1", "NEW WC.Y 2"], ["CAN WC.Y 2", "CAN WS.W 1"], []),
        (["CAN WS.A 1", "ROU HY.S 0"], ["CAN WC.Y 2"], ["Wind"]),
        (["NEW WS.A 1"], ["NEW WS.W 2"], ["Later"]),
        (["NEW WS.W 1"], ["NEW WS.W 2"], ["Later"]),
    ],
)
def test_vtec_decides_for_a_reference_in_the_same_second(first, later, left):
    sequel = wind("b", 0, "a", block=several(*later) | {"event": "Later"})
    assert after(wind("a", block=several(*first)), sequel).standing() == left


def test_a_cancel_with_no_block_has_the_kind_of_only_its_last_reference():
    desk = after(cap("a", info(THERE, END, event="Wind")), wind("b", block={"event": "Flood"}))
    desk.issue(wind("d", 1, "b", THERE))
    desk.issue(cap("x", " ", refs="a b", msgType="Cancel", sent=NOW + 2))
    assert desk.standing() == ["Wind"]
