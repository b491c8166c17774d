"""Fairness at the verifier, with no sockets and no clock."""

from collections import Counter

import pytest

from tests.kit import NOW, TEST, URGENT, alert, forged, new, pipeline, revoke
from warnrelay.core.geo import Location
from warnrelay.core.intake.lanes import LOW_RANK_EVERY, MAX_STRANGERS, MAX_SUSPECTS, Intake, Lane
from warnrelay.core.sender import Listed

FORGERY = forged(alert(flags=URGENT), 999)


class Desk:
    def __init__(self, **options):
        self.intake, self.node, self.peers = Intake(), pipeline(**options), {}

    def lane(self, source):
        if str(source).startswith("peer"):
            return self.peers.setdefault(source, Lane(Listed(source)))
        return self.intake.stranger(source)

    def offer(self, source, *packets):
        """How many found room."""
        return sum(
            bool((lane := self.lane(source)) and self.intake.offer(lane, p, 0.0)) for p in packets
        )

    def judge(self, turns=1 << 30, caught_up=True):
        served = []
        while len(served) < turns and (taken := self.intake.take(caught_up=caught_up)):
            lane, data, _ = taken
            self.intake.done(lane, self.node.judge(data, NOW))
            served.append((lane.sender.name, data))
        return served

    def order(self, *arguments, **options):
        return [source for source, _ in self.judge(*arguments, **options)]


def test_sources_take_turns_and_peers_come_first():
    desk = Desk()
    for n, source in enumerate(("x", "peer1", "y", "peer2")):
        desk.offer(source, alert(10 * n), alert(10 * n + 1))
    assert desk.order() == ["peer1", "peer2"] * 2 + ["x", "y"] * 2


def test_an_unverified_urgent_flag_reorders_only_its_own_queue():
    desk = Desk()
    desk.offer("peer1", first := alert(1))
    desk.offer("peer2", normal := alert(2), test := alert(3, flags=URGENT | TEST))
    desk.offer("peer2", urgent := alert(4, flags=URGENT))
    assert [data for _, data in desk.judge()] == [first, urgent, normal, test]


def test_no_alert_overtakes_an_advisory_from_its_source():
    desk = Desk()
    desk.offer("peer", new(2, 8), revoke(3), alert(flags=URGENT))
    desk.judge()
    assert (desk.node.registry.in_sync, len(desk.node.events)) == (True, 0)


@pytest.mark.parametrize("flooder", ["peer9", "stranger"])
@pytest.mark.parametrize("sender", ["peer1", "origin"])
def test_a_forger_delays_a_genuine_alert_by_at_most_one_verification(flooder, sender):
    desk = Desk()
    desk.offer(flooder, *[FORGERY] * 1000)
    desk.judge(1)
    for event_id in range(100):
        desk.offer(sender, alert(event_id))
        assert sender in desk.order(2)


def test_a_suspect_waits_until_reading_has_caught_up_but_is_never_starved_or_banned():
    desk = Desk()
    desk.offer("x", FORGERY, alert(1), alert(2))
    assert desk.order(caught_up=False) == ["x"]
    desk.offer("peer", *(alert(n) for n in range(10, 200)))
    assert Counter(desk.order(4 * LOW_RANK_EVERY, caught_up=False))["x"] == 2
    assert not desk.lane("x").suspect


def test_a_stranger_is_no_suspect_for_repeats_or_for_another_area():
    desk = Desk(location=Location(0, 0))
    desk.offer("origin", alert(1), alert(1), alert(2, at=(50, 50), radius_10m=1))
    desk.offer("replayer", alert(3, timestamp_s=NOW - 10**7))
    desk.judge()
    assert (desk.lane("origin").suspect, desk.lane("replayer").suspect) == (False, True)


@pytest.mark.parametrize(("flooder", "sender"), [("peer9", "peer1"), ("stranger", "origin")])
def test_a_flood_of_the_largest_packets_leaves_others_room_for_a_burst(flooder, sender):
    desk = Desk()
    desk.offer(flooder, FORGERY)
    desk.judge()
    assert desk.offer(flooder, *[FORGERY + bytes(1900)] * 10_000) < 1000
    assert desk.offer(sender, *[alert(hazard_name="x" * 255)] * 4096) == 4096


def test_ever_changing_addresses_fill_no_table_and_delay_no_peer():
    desk = Desk()
    assert sum(desk.offer(n, FORGERY) for n in range(5000)) == MAX_STRANGERS
    desk.offer("peer", alert())
    assert desk.order(1) == ["peer"]
    desk.judge()
    for n in range(10_000, 10_000 + MAX_SUSPECTS + 1):
        desk.offer(n, alert(origin_key_id=99) if n == 10_000 else FORGERY[:-68] + bytes(68))
        desk.judge()
    assert (desk.lane(10_000).suspect, desk.lane(10_001).suspect) == (False, True)
