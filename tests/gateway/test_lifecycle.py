"""What is in force follows from the messages, whatever their order, restarts and our clock."""

import random
from dataclasses import replace

import numpy as np
import pytest
import shapely

from tests.cap.desk import Desk
from tests.cap.kit import (
    ONE_KIND,
    RULES,
    cap,
    converted,
    holds,
    info,
    parameter,
    square,
    write_table,
    zones,
)
from tests.kit import NOW
from warnrelay.cap.areas.geocodes import Geocodes
from warnrelay.cap.areas.places import outline_of
from warnrelay.cap.areas.shapes import polygon
from warnrelay.wire import Severity
from warnrelay.wire.basis import Basis, Mark

ZONES = range(1, 6)
END = NOW + 6 * 3600


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    features = [({"UGC": f"QQZ{n:03}"}, square(40, 10 + n, 1)) for n in ZONES]
    table = write_table(tmp_path_factory.mktemp("zones") / "t.json", *features)
    return replace(RULES, geocodes=Geocodes(table))


def strip(west, east):
    return f"<polygon>40,{west} 40,{east} 41,{east} 41,{west} 40,{west}</polygon>"


def polygons(*numbers):
    return "".join(strip(10 + n, 11 + n) for n in numbers)


def warned(desk, now=NOW + 100):
    return {n for n in ZONES for one in desk.in_force(now) if holds(one, 40.5, 10.5 + n)}


def agency(rng):
    """Messages that update, split and cancel zones, and the one that each zone is left with."""
    place = rng.choice([zones, polygons])
    cites_first = rng.random() < 0.3
    last = dict.fromkeys(ZONES, "m0")
    live = set(ZONES)
    messages = [cap("m0", info(place(*ZONES), END, event="Tsunami m0", **ONE_KIND))]
    for number in range(1, rng.randint(2, 7)):
        if not live:
            break
        named = rng.sample(sorted(live), rng.randint(1, len(live)))
        refs = "m0" if cites_first else " ".join(sorted({last[zone] for zone in named}))
        kind = rng.choice(["Update", "Update", "Cancel"])
        block = info(place(*named), END, event=f"Tsunami m{number}", **ONE_KIND)
        messages.append(cap(f"m{number}", block, sent=NOW + number, refs=refs, msgType=kind))
        last |= dict.fromkeys(named, f"m{number}")
        live -= set(named) if kind == "Cancel" else set()
    return messages, {zone: f"Tsunami {last[zone]}" for zone in live}


def summary(desk):
    return sorted((one.hazard_name, one.polygon, one.expiry_s) for one in desk.in_force())


@pytest.mark.parametrize("seed", range(40))
def test_any_order_with_restarts_and_wrong_clocks_leaves_the_same_events(seed, rules, tmp_path):
    rng = random.Random(seed)
    messages, truth = agency(rng)
    careful = Desk(rules)
    careful.issue(*messages)
    assert set(careful.standing()) == set(truth.values())
    for zone, name in truth.items():
        assert any(
            a.hazard_name == name and holds(a, 40.5, 10.5 + zone) for a in careful.in_force()
        )

    desk = Desk(rules)
    arrivals = messages + rng.sample(messages, 2)
    rng.shuffle(arrivals)
    for data in arrivals:
        now = NOW + 100 + rng.choice([0, 0, 3600, 86_400, -86_400, 400 * 86_400])
        desk.issue(data, now=now)
        desk.planner.forget(now)
        if rng.random() < 0.3:
            desk.save(tmp_path / "db")
            desk.load(tmp_path / "db")
    desk.issue()
    assert summary(desk) == summary(careful)
    assert all(
        one.timestamp_s <= NOW + 100 < one.timestamp_s + one.ttl_s for one in desk.in_force()
    )
    assert desk.issue(*messages) == []


def test_an_update_that_a_fast_clock_takes_for_lapsed_is_sent_and_cancels_nothing():
    desk = Desk()
    desk.issue(cap("a", info(expires=END)))
    update = cap("b", info(expires=NOW + 1800, event="Tsunami b"), sent=NOW + 1, refs="a")
    assert desk.issue(update, now=NOW + 3700) == [(0, 1, False)]
    assert desk.standing() == ["Tsunami b"]


@pytest.mark.parametrize("named", [zones(1), strip(11, 12)], ids=["by code", "by shape"])
@pytest.mark.parametrize("whole", [zones(1, 2), strip(11, 13)], ids=["codes", "one shape"])
def test_a_cancel_for_a_part_shrinks_the_event(rules, whole, named):
    desk = Desk(rules)
    desk.issue(cap("a", info(whole)))
    assert desk.issue(cap("b", info(named), refs="a", msgType="Cancel")) == [(0, 1, False)]
    assert warned(desk) == {2}


@pytest.mark.parametrize(
    ("kind", "fields", "is_marked"),
    [("Cancel", {}, True), ("Update", {"responseType": "AllClear"}, True), ("Update", {}, False)],
    ids=["a cancel", "an all clear", "an update"],
)
def test_what_is_left_says_whether_the_other_part_was_called_off(kind, fields, is_marked):
    desk = Desk()
    desk.issue(cap("a", info(strip(11, 14))))
    desk.issue(cap("b", info(strip(11, 12), **fields), sent=NOW + 1, refs="a", msgType=kind))
    (rest,) = [one for one in desk.in_force() if holds(one, 40.5, 13.5)]
    assert (Mark.PART_CALLED_OFF in Basis.read(rest.basis).marks) == is_marked


def test_a_redrawn_shape_is_one_event_but_a_cancel_for_most_of_it_leaves_the_rest():
    for kind, standing in (("Update", ["Tsunami b"]), ("Cancel", ["Tsunami"])):
        desk = Desk()
        later = cap("b", info(strip(11.2, 12.2), event="Tsunami b"), refs="a", msgType=kind)
        desk.issue(cap("a", info(strip(11, 12))), later)
        assert desk.standing() == standing


@pytest.mark.parametrize(
    "named",
    [strip(11, 15), strip(10.9, 15), polygons(1, 2, 3, 4), polygons(*range(5)), zones(1, 2, 3, 4)],
    ids=["one shape", "roughly drawn", "several", "several and new ground", "codes"],
)
def test_an_update_for_most_of_a_shape_leaves_the_rest_warned(rules, named):
    desk = Desk(rules)
    desk.issue(cap("a", info(strip(11, 16))))
    desk.issue(cap("b", info(named, event="Tsunami b"), refs="a"))
    assert (set(desk.standing()), warned(desk)) == ({"Tsunami", "Tsunami b"}, set(ZONES))


@pytest.mark.parametrize("kind", ["Update", "Cancel"])
@pytest.mark.parametrize("is_held", [True, False], ids=["from the message", "from the mesh"])
def test_an_update_for_most_of_what_an_earlier_one_left_leaves_the_rest_warned(kind, is_held):
    desk = Desk()
    desk.issue(cap("a", info(strip(11, 18))))
    desk.issue(cap("b", info(strip(16, 18)), sent=NOW + 1, refs="a", msgType=kind))
    desk = desk if is_held else Desk().hear(*desk.newest.values())
    desk.issue(cap("c", info(strip(12, 17)), sent=NOW + 2, refs="a b"))
    assert warned(desk) == set(ZONES)


@pytest.mark.parametrize("west", [11, 179.05], ids=["anywhere", "over the antimeridian"])
def test_a_shape_that_drifts_stays_one_event(west):
    desk = Desk()
    for step in range(10):
        edges = [(west + step / 5 + width + 180) % 360 - 180 for width in (0, 2)]
        refs = f"m{step - 1}" if step else ""
        desk.issue(cap(f"m{step}", info(strip(*edges)), sent=NOW + step, refs=refs))
    assert {one.event_id for one in desk.alerts} == {desk.alerts[0].event_id}


def test_shapes_are_compared_across_the_antimeridian():
    desk = Desk()
    same = "<polygon>40,-179 41,-179 41,179 40,179 40,-179</polygon>"
    desk.issue(cap("a", info(strip(179, -179))))
    assert desk.issue(cap("b", info(same), refs="a", msgType="Cancel")) == [(0, 1, True)]


def test_an_upgraded_watch_does_not_end_the_warning_that_followed_it(rules):
    def block(action, event, *numbers):
        vtec = parameter("VTEC", f"/O.{action}.KQQQ.{event}.0001.000000T0000Z-000000T0000Z/")
        return info(zones(*numbers), event=event, **vtec)

    desk = Desk(rules)
    desk.issue(
        cap("a", block("NEW", "WS.A", 1, 2)),
        cap("b", block("NEW", "BZ.W", 1), sent=NOW + 1, refs="a"),
        cap("c", block("UPG", "WS.A", 1), sent=NOW + 2, refs="a"),
        cap("d", block("CON", "WS.A", 2), sent=NOW + 3),
    )
    assert (desk.standing(), warned(desk)) == (["BZ.W", "WS.A"], {1, 2})


@pytest.mark.parametrize(
    "fields", [{"severity": "Minor"}, {"severity": "Minor", "certainty": "Unlikely"}]
)
def test_a_block_that_is_withheld_still_ends_what_it_updates(fields):
    desk = Desk(replace(RULES, min_severity=Severity.MODERATE))
    desk.issue(cap("a"))
    assert desk.issue(cap("b", info(**fields), refs="a")) == [(0, 1, True)]


def test_a_cancel_whose_area_cannot_be_read_ends_nothing():
    with pytest.raises(ValueError, match="LAT,LON"):
        converted(cap("b", info("<polygon>1,1 2</polygon>"), refs="a", msgType="Cancel"))


def test_a_bad_field_or_area_costs_only_itself():
    result = converted(cap("a", info([strip(11, 12), "<circle>1</circle>"], onset="soon")))
    assert holds(result.drafts[0], 40.5, 11.5)
    assert "an area is left out" in result.refused[0]
    assert "<onset> 'soon'" in result.approximated[0]


def test_no_packet_expires_before_its_onset():
    (draft,) = converted(cap("a", info(expires=NOW + 60, onset="2027-06-01T00:00:00Z"))).drafts
    assert draft.expiry_s == draft.onset_s + 12 * 3600


def test_an_alert_with_no_end_lasts_while_it_is_listed_and_returns_if_listed_again():
    desk = Desk()
    for now in range(NOW + 600, NOW + 3 * 86_400, 600):
        desk.poll(cap("a"), now=now)
        assert desk.standing(now + 600) == ["Tsunami"]
    assert desk.poll(now=now + 1) == []
    assert [cancels for *_, cancels in desk.poll(now=now + 400)] == [True]
    assert desk.poll(cap("a"), now=now + 500) == [(1, 0, False)]


@pytest.mark.parametrize("corners", [3, 40, 2000, 60_000])
@pytest.mark.parametrize("jitter", [0, 0.05, 1])
def test_the_outline_that_is_kept_of_any_shape_holds_it_and_is_small(corners, jitter):
    turns = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    noise = np.random.default_rng(1).uniform(-jitter, jitter, (corners, 2))
    shape = polygon(np.column_stack([np.cos(turns), np.sin(turns)]) + noise)
    outline = outline_of(shape).grown()
    assert shapely.intersects_xy(outline, *shape.ring.T).all()
    assert shapely.get_num_coordinates(outline) < 5000


@pytest.mark.parametrize(("event", "cancels"), [("Tsunami", True), ("Earthquake", False)])
def test_an_update_that_is_past_and_has_no_area_ends_anything_but_an_earthquake(event, cancels):
    desk = Desk()
    desk.issue(cap("a", info(event=event)))
    past = info("<circle>35,139 0</circle>", event=event, urgency="Past")
    assert desk.issue(cap("b", past, refs="a")) == [(0, 1, cancels)]


def test_a_reused_identifier_that_is_read_in_part_replaces_only_that_part():
    desk = Desk()
    desk.issue(cap("a", info(event="Tsunami"), info(event="Flood")))
    blocks = info("<circle>1</circle>", event="Tsunami"), info(event="Flood", severity="Extreme")
    assert desk.issue(cap("a", *blocks, sent=NOW + 1)) == [(1, 1, False)]
    assert desk.standing() == ["Flood", "Tsunami"]
