"""An event's life as sinks hear it."""

from hashlib import sha256

import pytest

from tests.core.node import CoreNode
from tests.kit import (
    CANCEL,
    NOW,
    ORIGIN,
    OTHER,
    TEST,
    URGENT,
    alert,
    base,
    degrees,
    new,
    retire,
    revoke,
    snapshot,
)
from warnrelay.core.geo import Location
from warnrelay.core.registry.origins import Origin, RegistryContents
from warnrelay.delivery.telling import outbox
from warnrelay.delivery.telling.filter import Filter
from warnrelay.delivery.telling.record import HERE, TrackerState
from warnrelay.delivery.telling.tracker import GIVE_UP_S, EventTracker
from warnrelay.delivery.words.line import notice_line
from warnrelay.wire import Hazard, Severity


def each_notice(client, *packets):
    """Return its sink's notices, when each is delivered before the next packet comes."""
    return [notice for packet in packets for notice in client.see(packet).notices()]


def fail_next(client):
    client.tracker.failed(notice := client.tracker.next_notice("sink", client.now))
    return notice


def test_an_update_replaces_and_a_cancel_ends_at_once():
    client = CoreNode()
    notices = each_notice(
        client, alert(hazard_name="Quake"), alert(1, 1), alert(1, 2, flags=CANCEL)
    )
    assert [(n["notice"], n["active"], n["seq"]) for n in notices] == [
        ("alert", True, 0),
        ("update", True, 1),
        ("cancel", False, 2),
    ]
    assert len({notice["id"] for notice in notices}) == 3
    assert client.wait(86_400).hears() == []


def test_the_end_of_an_event_that_nobody_was_told_of_is_no_news():
    assert CoreNode().hears(alert(1, 1, flags=CANCEL), alert(1)) == []


def test_replaces_ends_the_same_origins_events_even_those_that_come_later():
    theirs = alert(1, origin_key_id=8, key=OTHER)
    heard = CoreNode().hears(
        new(2, 8), alert(1), alert(3, replaces=(1, 2, 3)), alert(2), alert(1, 1), theirs
    )
    assert heard == [("alert", 1), ("replaced", 1), ("alert", 3), ("alert", 1)]


def test_a_test_replaces_nothing_real():
    heard = CoreNode().hears(alert(1), alert(3, replaces=(1, 2), flags=TEST), alert(2))
    assert heard == [("alert", 1), ("alert", 2)]


def test_a_revoke_ends_every_event_of_its_key_and_a_retire_none():
    client = CoreNode()
    assert client.hears(alert(1), alert(2), retire(2)) == [("alert", 1), ("alert", 2)]
    assert client.hears(revoke(3)) == [("revoked", 1), ("revoked", 2)]


def test_a_revoked_keys_alert_that_was_still_waiting_is_never_delivered():
    assert [n["notice"] for n in CoreNode().see(alert(), revoke(2)).notices()] == ["revoked"]


def test_a_revoked_keys_alert_is_not_delivered_even_if_its_cancel_waits_behind_it():
    client = CoreNode().see(alert(), alert(1, 1, flags=CANCEL), revoke(2))
    assert client.hears() == [("cancel", 1)]


def test_a_key_taken_out_of_the_registry_file_loses_its_events():
    client = CoreNode()
    client.hears(alert())
    client.take_file(base(2))
    assert client.hears() == [("revoked", 1)]


def test_an_alert_past_its_expiry_or_its_ttl_is_not_acted_on():
    stale = (alert(1, expiry_s=NOW), alert(2, timestamp_s=NOW - 601, expiry_s=NOW + 99))
    assert CoreNode().hears(*stale, alert(3), alert(3, 1, expiry_s=1)) == [
        ("alert", 3),
        ("expired", 3),
    ]


def test_an_event_is_followed_until_its_expiry_long_after_its_ttl():
    client, later = CoreNode(), NOW + 5 * 86_400
    client.hears(alert(expiry_s=2**64 - 1))
    client.wait(later - NOW)
    assert client.hears(alert(1, 1, flags=CANCEL, timestamp_s=later)) == [("cancel", 1)]


def test_a_client_honours_the_polygon_inside_the_circle():
    circle = {"at": (35, 139), "radius_10m": 50_000}
    near, far = (
        tuple(degrees(35 + y, lon + x) for y, x in ((-1, -1), (-1, 1), (1, 0)))
        for lon in (139, 142)
    )
    packets = (
        alert(1, polygon=far, **circle),
        alert(2, polygon=near, **circle),
        alert(2, 1, polygon=far),
    )
    assert CoreNode(location=Location(35, 139)).hears(*packets) == [
        ("alert", 2),
        ("out_of_area", 2),
    ]


@pytest.mark.parametrize(("wants", "heard"), [(Filter(), []), (Filter(tests=True), [("alert", 1)])])
def test_a_test_reaches_only_a_sink_that_asks(wants, heard):
    assert CoreNode(wants).hears(alert(flags=TEST)) == heard


def test_filters_go_by_rank_and_category_and_never_hide_a_downgrade_or_an_end():
    client = CoreNode(Filter(Severity.SEVERE, [Hazard.GEOPHYSICAL, Hazard.FLOOD]))
    assert client.hears(
        alert(1, severity=2),
        alert(2, severity=Severity.UNKNOWN),
        alert(3, severity=4, hazard_major=2, hazard_minor=1),
        alert(1, 1, severity=3, hazard_minor=3),
        alert(1, 2, severity=1),
        alert(1, 3, hazard_major=255, flags=CANCEL),
    ) == [("alert", 1), ("update", 1), ("cancel", 1)]


def test_with_no_time_at_all_an_alert_is_told_and_marked_as_unchecked():
    client = CoreNode(trusted=False, now=1000)
    notices = client.see(alert(9, timestamp_s=2**63), alert(1)).notices()
    assert [(n["event_id"], n["time_checked"]) for n in notices] == [(9, False), (1, False)]
    assert notice_line(notices[0], 1000).endswith("time unchecked")


def test_a_line_tells_a_person_what_where_when_and_who():
    fields = {
        "hazard_minor": 3,
        "severity": 4,
        "response": 4,
        "at": (35, 139),
        "radius_10m": 30_000,
    }
    first = alert(onset_s=NOW + 60, expiry_s=NOW + 3600, hazard_name="Big\x1b[2J", **fields)
    notices = each_notice(CoreNode(location=Location(36, 139)), first, alert(1, 1, flags=CANCEL))
    assert [notice_line(notice, NOW) for notice in notices] == [
        'EXTREME tsunami "Big\\x1b[2J" | evacuate | within 300 km of 35.000,139.000 | '
        "centre 111 km away | not yet in force: starts 2026-09-21T14:14:20Z | "
        "until 2026-09-21T15:13:20Z | from origin 7, event 1 seq 0",
        'CANCELLED: EXTREME tsunami "Big\\x1b[2J" | from origin 7, event 1 seq 1',
    ]


def test_a_failed_event_waits_behind_others_and_gives_way_to_its_newest_version():
    client = CoreNode().see(alert(1), alert(2), alert(3, ttl_s=5))
    fail_next(client)
    client.see(alert(2, 1), alert(4, flags=URGENT))
    heard = [(n["notice"], n["event_id"], n["seq"]) for n in client.wait(6).notices()]
    assert heard == [("alert", 4, 0), ("alert", 2, 1), ("alert", 1, 0), ("expired", 3, 0)]
    assert client.tracker.outboxes["sink"].drops == {"superseded": 1, "lapsed": 1, "overflow": 0}


def test_a_sink_that_never_catches_up_is_owed_only_so_many_endings_but_every_danger(monkeypatch):
    monkeypatch.setattr(outbox, "MAX_ENDINGS", 3)
    client = CoreNode()
    for number in range(20):
        client.see(alert(number), alert(number, 1, flags=CANCEL))
    client.see(*map(alert, range(20, 30)))
    assert client.tracker.outboxes["sink"].drops["overflow"] == 17
    assert [number for _, number in client.hears()] == [*range(20, 30), 17, 18, 19]


def test_the_memory_of_replaced_events_is_bounded():
    client = CoreNode(limit=5)
    client.hears(alert(1), alert(4, replaces=tuple(range(10, 20))))
    (key,) = client.pipeline.events
    assert (len(key.replaced), client.pipeline.events.evicted) == (5, 5)
    assert client.hears(alert(1, 1, flags=CANCEL)) == [("cancel", 1)]


def test_a_revoke_ends_the_events_of_a_retired_key_that_a_snapshot_has_forgotten():
    client = CoreNode()
    client.hears(alert(), retire(2))
    client.take_registry(snapshot(2))
    assert client.hears(revoke(3)) == [("revoked", 1)]


def test_a_reused_id_inherits_no_events():
    client = CoreNode()
    client.hears(alert(2, replaces=(1,)), retire(2), new(3, 7))
    assert client.hears(alert(1, key=OTHER), alert(2, key=OTHER)) == [("alert", 1), ("alert", 2)]


def test_an_update_that_shortens_an_event_still_ends_it_for_a_sink_that_was_away():
    client = CoreNode()
    client.hears(alert(expiry_s=NOW + 9999))
    assert client.see(alert(1, 1, expiry_s=NOW + 3)).wait(60).hears() == [("expired", 1)]


def test_a_test_revises_no_real_alert():
    heard = CoreNode(Filter(tests=True)).hears(
        alert(), alert(1, 1, flags=TEST, expiry_s=1), alert(1, 2)
    )
    assert heard == [("alert", 1), ("update", 1)]


def test_a_lapse_is_told_in_the_second_that_it_happens():
    client = CoreNode()
    client.hears(alert(1, expiry_s=NOW + 60), alert(2, ttl_s=100))
    assert client.wait(59).hears() == []
    assert client.wait(1).hears() == [("expired", 1)]
    assert client.wait(41).hears() == [("expired", 2)]


def test_no_version_is_in_force_for_over_31_days():
    client = CoreNode()
    client.hears(alert(expiry_s=NOW + 90 * 86_400))
    assert client.wait(31 * 86_400).hears() == [("expired", 1)]


def test_a_new_sink_hears_what_is_in_force_and_nothing_else():
    client = CoreNode().see(alert(1), alert(2), alert(2, 1, flags=CANCEL))
    client.configure(sink=Filter(), added=Filter())
    assert [(n["notice"], n["event_id"]) for n in client.notices("added")] == [("alert", 1)]


def test_a_widened_filter_lets_in_what_is_in_force():
    client = CoreNode(Filter(min_severity=Severity.SEVERE))
    assert client.hears(alert(severity=1)) == []
    assert client.configure(sink=Filter()).hears() == [("alert", 1)]


def test_moving_ends_what_was_for_the_old_place_and_starts_what_is_for_the_new():
    client, there = CoreNode(location=Location(35, 139)), alert(2, at=(0, 0), radius_10m=100)
    client.hears(alert(1, at=(35, 139), radius_10m=100), there)
    assert set(client.move(Location(0, 0)).hears()) == {("out_of_area", 1), ("alert", 2)}
    assert client.flooded[-1] == there


def test_an_origin_that_is_left_out_and_put_back_warns_again_under_a_new_id(tmp_path):
    client = CoreNode(folder=tmp_path)
    notices = client.see(alert()).notices()
    for version in (2, 4):
        notices += client.take_file(base(version)).restart().notices()
        notices += client.take_file(base(version + 1, k7=ORIGIN)).restart().notices()
    assert [n["notice"] for n in notices] == ["alert", "revoked", "alert", "revoked", "alert"]
    assert len({n["id"] for n in notices}) == 5


def test_an_idle_turn_looks_at_no_event(monkeypatch):
    client = CoreNode()
    client.hears(*(alert(n, expiry_s=NOW + 9999) for n in range(50)))
    client.wait(601)
    (key,) = client.pipeline.events
    monkeypatch.setattr(key, "events", range(50))  # any look at one would raise
    assert client.wait(1).hears() == []


def test_what_a_sink_was_told_is_forgotten_with_its_event():
    client = CoreNode()
    client.hears(alert())
    client.wait(601).hears()
    client.wait(86_400)
    assert client.tracker.take_unsaved(whole=True).told == {}


def test_only_the_notice_of_a_replacement_names_what_replaced_the_event():
    notices = each_notice(CoreNode(), alert(1), alert(2, replaces=(1,)))
    assert [n.get("replaced_by", "absent") for n in notices] == ["absent", 2, "absent"]


def test_a_sink_hears_of_an_ending_before_its_replacement_whichever_id_is_lower():
    heard = CoreNode().hears(alert(2), alert(1, replaces=(2,)))
    assert heard == [("alert", 2), ("replaced", 2), ("alert", 1)]


def test_a_notices_id_is_the_start_of_its_packets_hash():
    (notice,) = CoreNode().see(alert()).notices()
    assert notice["id"] == sha256(alert()).hexdigest()[:32]


def test_the_highest_severity_passes_the_strictest_filter():
    assert Filter(Severity.EXTREME).passes(alert(severity=Severity.EXTREME))
    assert not Filter(Severity.EXTREME).passes(alert(severity=Severity.SEVERE))


def test_a_sinks_events_in_force_leave_out_those_that_have_ended():
    client = CoreNode().see(alert(1), alert(2), alert(2, 1, flags=CANCEL))
    assert [told.packet for told in client.tracker.in_force("sink")] == [alert(1)]


def test_the_tracker_is_unsettled_from_a_change_of_facts_until_its_next_turn():
    client = CoreNode()
    client.pipeline.reconsider()
    assert not client.tracker.is_settled()
    assert client.settle().tracker.is_settled()


@pytest.mark.parametrize(("after_s", "heard"), [(GIVE_UP_S, [("cancel", 1)]), (GIVE_UP_S + 1, [])])
def test_a_notice_is_given_up_after_31_days(after_s, heard):
    client = CoreNode()
    client.hears(alert())
    client.see(alert(1, 1, flags=CANCEL))
    assert client.wait(after_s).hears() == heard


def test_an_alert_that_lapsed_since_the_last_turn_is_not_delivered():
    client = CoreNode().see(alert(ttl_s=5))
    client.now += 6
    assert client.hears() == [("expired", 1)]


def test_a_delivery_may_end_after_its_sink_has_gone():
    client = CoreNode().see(alert())
    notice = client.tracker.next_notice("sink", NOW)
    client.configure().tracker.delivered(notice, NOW)
    assert client.tracker.outboxes == {}


def test_a_delivery_may_fail_after_its_sink_has_gone():
    client = CoreNode().see(alert())
    notice = client.tracker.next_notice("sink", NOW)
    client.configure().tracker.failed(notice)
    assert client.tracker.outboxes == {}


def test_what_was_saved_is_not_handed_to_the_store_again():
    tracker = CoreNode().see(alert()).tracker
    assert tracker.take_unsaved(whole=False).told
    assert not tracker.take_unsaved(whole=False).told


def test_an_event_is_not_credited_to_the_origin_that_took_over_its_id():
    client = CoreNode()
    client.take_file(RegistryContents(2, (Origin(7, ORIGIN.public_key, name="Coastguard"),)))
    (told,) = client.see(alert()).tracker.in_force("sink")
    assert "Coastguard" in str(client.tracker.describe("sink", told, NOW))
    client.take_file(RegistryContents(3, (Origin(7, OTHER.public_key, name="Police"),)))
    assert "Police" not in str(client.tracker.describe("sink", told, NOW))


def test_of_two_keys_with_the_same_event_in_force_the_listed_one_is_told():
    client = CoreNode().see(alert(), retire(2), new(3, 7), alert(key=OTHER))
    client.see(retire(4), new(5, 7, ORIGIN))
    assert [told.pubkey for told in client.tracker.in_force("sink")] == [ORIGIN.public_key]


def test_an_event_does_not_take_its_ending_from_another_keys_event_with_the_same_id():
    client = CoreNode()
    client.hears(alert(), retire(2), new(3, 7), alert(1, 1, flags=CANCEL, key=OTHER))
    assert client.wait(601).hears() == [("expired", 1)]


def test_losing_the_time_does_not_bring_back_an_alert_that_the_clock_had_ended(tmp_path):
    client = CoreNode(folder=tmp_path)
    client.hears(alert())
    assert client.restart(NOW + 601).hears() == [("expired", 1)]
    assert client.restart(1000).hears() == []


def test_a_test_beneath_which_the_real_alert_lapses_is_not_told_to_a_sink_without_tests():
    client = CoreNode()
    client.hears(alert(ttl_s=5), alert(1, 1, flags=TEST))
    assert [(n["notice"], n["seq"]) for n in client.wait(6).notices()] == [("expired", 0)]


def test_the_notice_of_an_expiry_carries_the_update_that_brought_it_about():
    notices = CoreNode().see(alert(), alert(1, 1, expiry_s=NOW)).notices()
    assert [(n["notice"], n["seq"]) for n in notices] == [("expired", 1)]


def test_a_cancel_that_was_signed_once_its_alert_had_lapsed_is_no_news():
    client = CoreNode()
    client.hears(alert(ttl_s=600))
    client.wait(601).hears()
    assert client.hears(alert(1, 1, flags=CANCEL, timestamp_s=NOW + 601)) == []


def test_a_revoke_drops_the_alert_that_was_waiting_at_once():
    queue = CoreNode().see(alert(), revoke(2)).tracker.outboxes["sink"]
    assert (queue.size, queue.drops["superseded"]) == (1, 1)


def test_a_queue_knows_which_events_wait_and_whether_any_is_untried():
    client = CoreNode().see(alert(1))
    queue = client.tracker.outboxes["sink"]
    assert ((7, 1) in queue, (7, 2) in queue, queue.has_untried) == (True, False, True)
    fail_next(client)
    assert ((7, 1) in queue, queue.has_untried) == (True, False)


def test_the_failure_of_an_older_version_does_not_send_the_newest_to_the_back():
    client = CoreNode().see(alert(1))
    under_way = client.tracker.next_notice("sink", NOW)
    client.see(alert(1, 1), alert(2)).tracker.failed(under_way)
    assert client.hears() == [("alert", 1), ("alert", 2)]


def test_a_version_that_comes_while_the_first_is_under_way_is_an_update():
    client = CoreNode().see(alert(1))
    under_way = client.tracker.next_notice("sink", NOW)
    client.see(alert(1, 1)).tracker.delivered(under_way, NOW)
    assert client.hears() == [("update", 1)]


def test_a_version_that_takes_the_place_of_a_notice_under_way_is_still_delivered():
    client = CoreNode().see(alert())
    under_way = client.tracker.next_notice("sink", NOW)
    client.see(revoke(2)).tracker.delivered(under_way, NOW)
    assert client.hears() == [("revoked", 1)]


def test_a_failing_sink_is_owed_only_each_events_newest_state():
    client = CoreNode().see(alert(1), alert(2))
    fail_next(client)
    client.see(*(alert(event_id, seq) for event_id in (1, 2) for seq in (1, 2)))
    assert [notice["seq"] for notice in client.notices()] == [2, 2]


def test_a_notice_that_the_sink_keeps_refusing_does_not_keep_going_first():
    client = CoreNode().see(alert(1, severity=Severity.EXTREME), *map(alert, range(2, 6))).wait(2)
    queue, tried = client.tracker.outboxes["sink"], []
    while queue.size > 1:
        notice = client.tracker.next_notice("sink", client.now)
        tried.append(event_id := notice.event[1])
        if event_id == 1:
            client.tracker.failed(notice)
        else:
            client.tracker.delivered(notice, client.now)
    assert tried == [1, 2, 1, 3, 4, 5]


def test_what_a_sink_had_heard_leaves_the_store_with_its_event(tmp_path):
    client = CoreNode(folder=tmp_path)
    client.hears(alert())
    client.wait(601).hears()
    assert client.restart().wait(86_400).restart().store.load().tracker == TrackerState()


def test_a_replacement_under_a_reused_id_is_no_second_alarm():
    client = CoreNode()
    client.hears(alert(9), retire(2), new(3, 7), alert(1, key=OTHER, flags=URGENT))
    notices = client.see(alert(2, replaces=(1,), key=OTHER, flags=URGENT)).notices()
    assert [(n["notice"], n["alarm"]) for n in notices] == [("replaced", False), ("alert", False)]


def test_an_id_that_starts_afresh_does_not_join_the_warning_that_it_once_began():
    client, later = CoreNode(), NOW + 20 * 86_400
    client.hears(alert(1, flags=URGENT), alert(2, flags=URGENT, replaces=(1,), expiry_s=later + 99))
    client.wait(later - NOW)
    later += 20 * 86_400
    client.hears(alert(2, 1, flags=URGENT, timestamp_s=client.now, expiry_s=later + 99))
    client.wait(20 * 86_400)
    (notice,) = client.see(alert(1, flags=URGENT, timestamp_s=later)).notices()
    assert (notice["loudness"], notice["in_force"]) == ("wake", 2)


@pytest.mark.parametrize(
    ("name", "flags", "is_for_the_phone"),
    [
        ("Heartbeat", TEST, False),
        (" HEARTBEAT ", TEST, False),
        ("Monthly test", TEST, True),
        ("Heartbeat", 0, True),
    ],
)
def test_the_heartbeat_reaches_a_program_but_never_a_person(name, flags, is_for_the_phone):
    node = CoreNode().configure(
        program=Filter(tests=True), phone=Filter(tests=True, is_for_people=True)
    )
    node.see(alert(hazard_name=name, flags=flags, expiry_s=NOW + 600))
    for notice in ("alert", "expired"):
        assert [one["notice"] for one in node.notices("program")] == [notice]
        assert [one["notice"] for one in node.notices("phone")] == [notice] * is_for_the_phone
        node.wait(600)


def test_only_an_ending_says_what_it_ends():
    notices = each_notice(CoreNode(), alert(), alert(1, 1, flags=CANCEL))
    assert ["ends" in one for one in notices] == [False, True]


def test_dangers_push_no_ending_out_and_one_that_is_pushed_out_is_owed_no_more(
    monkeypatch, tmp_path
):
    monkeypatch.setattr(outbox, "MAX_ENDINGS", 1)
    client = CoreNode(folder=tmp_path)
    client.see(alert(1), alert(2), alert(3), alert(1, 1, flags=CANCEL), alert(2, 1, flags=CANCEL))
    monkeypatch.undo()
    assert client.restart().hears() == [("alert", 3), ("cancel", 2)]


def test_a_sink_that_only_asks_for_time_gets_the_same_notice_first():
    client = CoreNode().see(alert(1), alert(2))
    client.tracker.failed(client.tracker.next_notice("sink", NOW), sink_is_busy=True)
    assert client.hears() == [("alert", 1), ("alert", 2)]


def test_a_notice_that_arrives_after_its_sink_was_removed_is_ignored():
    client = CoreNode().see(alert())
    under_way = client.tracker.next_notice("sink", NOW)
    client.configure(other=Filter()).tracker.delivered(under_way, NOW)
    assert list(client.tracker.outboxes) == ["other"]


def test_the_nodes_own_place_has_no_outbox_and_is_owed_nothing():
    client = CoreNode().configure(**{HERE: Filter()})
    client.see(alert(1), alert(2), alert(2, 1, flags=CANCEL))
    assert (client.tracker.outboxes, client.tracker.owed_count(HERE)) == ({}, 0)
    assert [told.packet for told in client.tracker.in_force(HERE)] == [alert(1)]
    assert [client.tracker.has_told((7, number)) for number in (1, 3)] == [True, False]


def test_a_restart_leaves_nothing_to_be_saved_again(tmp_path):
    client = CoreNode(folder=tmp_path)
    client.hears(alert())
    assert not client.restart().tracker.unsaved


def test_a_stored_event_with_no_warning_joins_that_of_the_event_it_replaces():
    client = CoreNode()
    client.hears(alert(1), alert(2, replaces=(1,)))
    state = client.tracker.take_unsaved(whole=True)
    told = state.told["sink", (7, 2)]
    state.told["sink", (7, 2)] = told._replace(warning="")
    assert EventTracker(client.pipeline, state).unsaved.told == {("sink", (7, 2)): told}


def test_a_stored_event_with_no_warning_and_no_trusted_key_is_still_withdrawn():
    before, after = CoreNode(), CoreNode().see(revoke(2))
    before.hears(alert())
    state = before.tracker.take_unsaved(whole=True)
    state.told["sink", (7, 1)] = state.told["sink", (7, 1)]._replace(warning="")
    after.tracker = EventTracker(after.pipeline, state)
    assert after.configure(sink=Filter()).hears() == [("revoked", 1)]


def test_an_event_that_returns_while_its_ending_is_under_way_is_an_alert_and_no_update():
    client = CoreNode()
    client.hears(alert())
    under_way = client.see(alert(1, 1, expiry_s=NOW - 1)).tracker.next_notice("sink", NOW)
    client.see(alert(1, 2)).tracker.delivered(under_way, NOW)
    assert client.hears() == [("alert", 1)]
