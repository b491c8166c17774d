"""An event's life as sinks hear it."""

import json

import pytest

from tests.kit import (
    CANCEL,
    MASTER,
    NOW,
    OTHER,
    TEST,
    URGENT,
    alert,
    base,
    degrees,
    new,
    pipeline,
    retire,
    revoke,
    snapshot,
)
from warnrelay.core.clock import Clock
from warnrelay.core.delivery import sink_queue
from warnrelay.core.delivery.tracker import EventTracker, Filter
from warnrelay.core.geo import Location
from warnrelay.core.infoplane import read_registry
from warnrelay.core.phrase import notice_line
from warnrelay.wire import Hazard, Severity


class Client:
    def __init__(self, wants=None, **options):
        self.node = pipeline(**options)
        self.tracker = EventTracker(self.node)
        self.tracker.configure({"sink": wants or Filter()})
        self.queue = self.tracker.queues["sink"]

    def see(self, *packets, now=NOW):
        for packet in packets:
            verdict = self.node.judge(packet, now)
            if verdict.recorded:
                self.tracker.see(packet, verdict.reason, now)
            self.tracker.registry_changed(verdict.changes, now)
        return self

    def notices(self, now=NOW):
        found = []
        while notice := self.queue.next(self.tracker.time(now)):
            self.queue.delivered(notice)
            found.append(json.loads(notice.body))
        assert self.queue.size == 0
        return found

    def hears(self, *packets, now=NOW):
        notices = self.see(now=now).notices(now)
        for packet in packets:
            notices += self.see(packet, now=now).notices(now)
        return [(notice["notice"], notice["event_id"]) for notice in notices]


def test_an_update_replaces_and_a_cancel_ends_at_once():
    client = Client()
    notices = client.see(
        alert(hazard_name="Quake"), alert(1, 1), alert(1, 2, flags=CANCEL)
    ).notices()
    assert [(n["notice"], n["active"], n["seq"]) for n in notices] == [
        ("alert", True, 0),
        ("update", True, 1),
        ("cancel", False, 2),
    ]
    assert len({notice["id"] for notice in notices}) == 3
    assert client.tracker.active(NOW) == []


def test_the_end_of_an_event_that_nobody_was_told_of_is_no_news():
    assert Client().hears(alert(1, 1, flags=CANCEL), alert(1)) == []


def test_replaces_ends_the_same_origins_events_even_those_that_come_later():
    theirs = alert(1, origin_key_id=8, key=OTHER)
    heard = Client().hears(
        new(2, 8), alert(1), alert(3, replaces=(1, 2, 3)), alert(2), alert(1, 1), theirs
    )
    assert heard == [("alert", 1), ("replaced", 1), ("alert", 3), ("alert", 1)]


def test_a_test_replaces_nothing_real():
    heard = Client().hears(alert(1), alert(3, replaces=(1, 2), flags=TEST), alert(2))
    assert heard == [("alert", 1), ("alert", 2)]


def test_a_revoke_ends_every_event_of_its_key_and_a_retire_none():
    client = Client()
    assert client.hears(alert(1), alert(2), retire(2)) == [("alert", 1), ("alert", 2)]
    assert client.hears(revoke(3)) == [("revoked", 1), ("revoked", 2)]


def test_a_revoked_keys_alert_that_was_still_waiting_is_never_delivered():
    assert [n["notice"] for n in Client().see(alert(), revoke(2)).notices()] == ["revoked"]


def test_a_key_taken_out_of_the_registry_file_loses_its_events():
    client = Client()
    client.hears(alert())
    client.tracker.registry_changed(client.node.registry.take_file(base(2)), NOW)
    assert client.hears() == [("revoked", 1)]


def test_an_alert_past_its_expiry_or_its_ttl_is_not_acted_on():
    stale = (alert(1, expiry_s=NOW), alert(2, timestamp_s=NOW - 601, expiry_s=NOW + 99))
    assert Client().hears(*stale, alert(3), alert(3, 1, expiry_s=1)) == [
        ("alert", 3),
        ("expired", 3),
    ]


def test_an_event_is_followed_until_its_expiry_long_after_the_replay_cache_forgets_it():
    client, later = Client(), NOW + 5 * 86_400
    client.hears(alert(expiry_s=2**64 - 1))
    client.node.tick(later)
    client.tracker.expire(later)
    assert client.hears(alert(1, 1, flags=CANCEL, timestamp_s=later), now=later) == [("cancel", 1)]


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
    assert Client(location=Location(35, 139)).hears(*packets) == [("alert", 2), ("out_of_area", 2)]


@pytest.mark.parametrize(("wants", "heard"), [(Filter(), []), (Filter(tests=True), [("alert", 1)])])
def test_a_test_reaches_only_a_sink_that_asks(wants, heard):
    assert Client(wants).hears(alert(flags=TEST)) == heard


def test_filters_go_by_rank_and_category_and_never_hide_a_downgrade_or_an_end():
    client = Client(Filter(Severity.SEVERE, [Hazard.GEOPHYSICAL, Hazard.FLOOD]))
    assert client.hears(
        alert(1, severity=2),
        alert(2, severity=Severity.UNKNOWN),
        alert(3, severity=4, hazard_major=2, hazard_minor=1),
        alert(1, 1, severity=3, hazard_minor=3),
        alert(1, 2, severity=1),
        alert(1, 3, hazard_major=255, flags=CANCEL),
    ) == [("alert", 1), ("update", 1), ("cancel", 1)]


def test_with_a_doubted_clock_freshness_goes_by_the_newest_verified_timestamp():
    client = Client(clock=Clock(trusted=False))
    packets = (
        alert(9, timestamp_s=2**63),
        alert(1),
        alert(2, timestamp_s=NOW - 601, expiry_s=NOW + 9),
        alert(3, timestamp_s=NOW - 9),
    )
    notices = client.see(*packets, now=1000).notices(1000)
    assert [(n["event_id"], n["time_checked"]) for n in notices] == [
        (9, False),
        (1, False),
        (3, False),
    ]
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
    notices = Client(location=Location(36, 139)).see(first, alert(1, 1, flags=CANCEL)).notices()
    assert [notice_line(notice, NOW) for notice in notices] == [
        'EXTREME tsunami "Big\\x1b[2J" | evacuate | within 300 km of 35.000,139.000 | '
        "centre 111 km away | not yet in force: starts 2026-09-21T14:14:20Z | "
        "until 2026-09-21T15:13:20Z | from origin 7, event 1 seq 0",
        'CANCELLED: EXTREME tsunami "Big\\x1b[2J" | from origin 7, event 1 seq 1',
    ]


def test_a_failed_event_waits_behind_others_and_gives_way_to_its_newest_version():
    client = Client().see(alert(1), alert(2), alert(3, ttl_s=5))
    client.queue.failed(client.queue.next(NOW))
    client.see(alert(2, 1), alert(4, flags=URGENT))
    assert [(n["event_id"], n["seq"]) for n in client.notices(NOW + 6)] == [(4, 0), (2, 1), (1, 0)]
    assert client.queue.drops == {"superseded": 1, "lapsed": 1, "overflow": 0}


def test_the_outbox_and_the_board_are_bounded(monkeypatch):
    monkeypatch.setattr(sink_queue, "MAX_NOTICES", 2)
    client = Client(limit=5).see(alert(1, flags=URGENT), alert(2), alert(3))
    assert client.hears() == [("alert", 1), ("alert", 3)]
    assert client.queue.drops["overflow"] == 1
    client.hears(alert(4, replaces=tuple(range(10, 20))))
    assert client.hears(alert(1, 1, flags=CANCEL)) == [("cancel", 1)]
    assert len(client.tracker.take_unsaved(whole=True).posts) <= 5


def test_a_revoke_ends_the_events_of_a_retired_key_that_a_snapshot_has_forgotten():
    client = Client()
    client.hears(alert(), retire(2))
    client.node.registry.merge(read_registry(snapshot(2).decode(), MASTER.public_key).snapshot, ())
    assert client.hears(revoke(3)) == [("revoked", 1)]


def test_a_reused_id_inherits_no_events():
    client = Client()
    client.hears(alert(2, replaces=(1,)), retire(2), new(3, 7))
    assert client.hears(alert(1, key=OTHER), alert(2, key=OTHER)) == [("alert", 1), ("alert", 2)]


def test_an_update_that_shortens_an_event_is_owed_until_the_old_expiry():
    client = Client()
    client.hears(alert(expiry_s=NOW + 9999))
    assert client.see(alert(1, 1, expiry_s=NOW + 3)).hears(now=NOW + 60) == [("update", 1)]


def test_a_test_revises_no_real_alert():
    heard = Client(Filter(tests=True)).hears(
        alert(), alert(1, 1, flags=TEST, expiry_s=1), alert(1, 2)
    )
    assert heard == [("alert", 1), ("update", 1)]
