"""Judging dropped alerts again, when the clock or the place changes."""

import pytest

from tests.core.node import CoreNode
from tests.kit import NOW, OTHER, alert, new, pipeline, revoke
from warnrelay.core.events.version import HORIZON_S
from warnrelay.core.geo import Location
from warnrelay.core.review import Review

MONTH = 30 * 86_400
IN_CHILE = alert(at=(-33, -71), radius_10m=100)


def in_tokyo():
    node = pipeline(location=Location(35, 139))
    node.judge(IN_CHILE, NOW)
    return node


def test_a_verdict_that_stands_is_not_reported_again():
    node = in_tokyo()
    node.judge(alert(2, timestamp_s=NOW + MONTH), NOW)
    assert Review(node).turn(NOW) == []


def test_a_revoked_keys_alert_is_not_taken_on_a_second_look():
    node = in_tokyo()
    node.registry.apply(revoke(2))
    node.location = Location(-33, -71)
    assert Review(node).turn(NOW) == []


def test_losing_the_time_does_not_let_out_an_alert_that_was_dropped_as_stale():
    node = CoreNode(now=NOW + 601).see(alert())
    assert node.set_clock(1000).flooded == []


@pytest.mark.parametrize(("waited_s", "reviewed"), [(HORIZON_S, 1), (HORIZON_S + 1, 0)])
def test_an_alert_from_the_far_future_waits_for_the_clock_only_until_the_horizon(
    waited_s, reviewed
):
    node = pipeline()
    node.judge(alert(), NOW - MONTH)
    node.clock.stepped(MONTH, NOW + waited_s)
    assert len(Review(node).turn(NOW + waited_s)) == reviewed


def test_while_nothing_changes_a_turn_keeps_the_memo_of_copies():
    node = CoreNode().see(alert()).wait(1)
    assert node.pipeline.screen(alert()) == "duplicate"


def test_held_alerts_of_two_origins_cast_no_doubt_on_a_clock_that_they_agree_with():
    node = CoreNode().see(new(2, 8), alert(), alert(origin_key_id=8, key=OTHER))
    assert node.move(Location(0, 0)).pipeline.clock.warning(NOW) is None
