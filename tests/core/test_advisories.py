import pytest

from tests.kit import (
    MASTER,
    NOW,
    ORIGIN,
    OTHER,
    alert,
    base,
    new,
    pipeline,
    refresh,
    retire,
    revoke,
)
from warnrelay import wire
from warnrelay.core.registry import advisories as module
from warnrelay.core.registry.registry import Registry
from warnrelay.core.verdict import Priority, Via

ANNOUNCE = wire.encode(wire.AdvisoryUpdate(1, 1, NOW), MASTER)
EVERY_KIND = [new(2, 8), revoke(2), retire(2), ANNOUNCE, refresh(2)]


def reasons(node, *packets, now=NOW):
    return [node.judge(packet, now).reason for packet in packets]


@pytest.mark.parametrize("packet", EVERY_KIND, ids=[kind.name for kind in wire.Kind])
def test_only_the_master_signs_advisories(packet):
    node = pipeline()
    before = node.registry.state()
    assert reasons(node, wire.encode(wire.decode(packet), ORIGIN)) == ["bad_signature"]
    assert node.registry.state() == before
    assert reasons(node, packet) == [None]


def test_new_adds_an_origin_and_sets_the_version():
    node, theirs = pipeline(), alert(origin_key_id=8, key=OTHER)
    assert reasons(node, theirs, new(2, 8), theirs) == ["unknown_origin", None, None]
    assert (node.registry.version, node.registry.in_sync) == (2, True)


@pytest.mark.parametrize(("removal", "kept"), [(revoke, 0), (retire, 1)])
def test_a_removed_origin_is_rejected_at_once(removal, kept):
    node = pipeline()
    assert reasons(node, alert(), removal(2), alert()) == [None, None, "unknown_origin"]
    assert (node.registry.version, len(node.events)) == (2, kept)


@pytest.mark.parametrize("packet", [new(1, 8), revoke(1), retire(0), refresh(0)])
def test_an_advisory_that_is_not_newer_is_stale(packet):
    node = pipeline()
    assert reasons(node, packet) == ["stale_advisory"]
    assert list(node.registry.origins) == [7]


def test_a_colliding_new_is_dropped_and_asks_for_a_sync():
    node = pipeline()
    assert reasons(node, new(2, 7), alert()) == ["collision", None]
    assert (node.registry.version, node.registry.in_sync) == (1, False)


def test_removing_an_absent_id_just_advances_the_version():
    node = pipeline()
    assert reasons(node, revoke(2, 99), alert()) == [None, None]
    assert (node.registry.version, node.registry.in_sync) == (2, True)


def test_a_lost_revoke_is_noticed_and_remembered():
    node = pipeline()
    assert reasons(node, new(3, 8), revoke(2), new(4, 9)) == [None, "stale_advisory", None]
    assert not node.registry.in_sync
    assert not Registry(node.registry.state()).in_sync


def test_a_refresh_ahead_of_us_is_out_of_sync_until_we_get_there():
    node = pipeline()
    assert (reasons(node, refresh(1)), node.registry.in_sync) == ([None], True)
    assert (reasons(node, refresh(2)), node.registry.in_sync) == ([None], False)
    assert (reasons(node, new(2, 8)), node.registry.in_sync) == ([None], True)


@pytest.mark.parametrize("packet", [ANNOUNCE, refresh(1)], ids=["update", "refresh"])
def test_an_announcement_passes_once_an_hour(packet):
    node = pipeline()
    found = [node.judge(packet, NOW + later).reason for later in (0, 3599, 3600, 3601)]
    assert found == [None, "duplicate", None, "duplicate"]


def test_the_memory_of_announcements_is_bounded(monkeypatch):
    monkeypatch.setattr(module, "MAX_ANNOUNCEMENTS", 2)
    assert reasons(pipeline(), *map(refresh, (1, 2, 3))) == [None, None, "quota"]


def test_key_changes_share_one_class_whatever_their_flags():
    node = pipeline()
    verdicts = [node.judge(packet, NOW) for packet in (new(2, 8), revoke(3), retire(4, 8))]
    assert {verdict.outgoing.priority for verdict in verdicts} == {Priority.REGISTRY}


def test_the_largest_version_works():
    node = pipeline()
    assert reasons(node, revoke((1 << 64) - 1), new(5, 8)) == [None, "stale_advisory"]


def test_a_file_is_taken_only_above_the_stored_base():
    registry = pipeline().registry
    assert registry.take_file(base(1, k8=OTHER)) == ()
    changes = registry.take_file(base(2, k8=OTHER))
    assert [(c.action, c.origin.origin_key_id) for c in changes] == [("removed", 7), ("added", 8)]


def test_a_file_fills_a_gap_and_later_advisories_still_apply():
    node = pipeline()
    node.judge(new(3, 8), NOW)
    node.registry.take_file(base(2))
    assert (node.registry.version, node.registry.in_sync) == (3, True)
    assert list(node.registry.origins) == [8]


def test_no_file_brings_back_a_revoked_key_under_any_id():
    node = pipeline()
    node.judge(revoke(2), NOW)
    registry = Registry(node.registry.state())
    registry.take_file(base(99, k7=ORIGIN, k8=OTHER, k9=ORIGIN))
    assert list(registry.origins) == [8]


def test_revoking_a_retired_id_still_bars_its_key():
    node = pipeline()
    reasons(node, retire(2), revoke(3))
    node.registry.take_file(base(4, k7=ORIGIN))
    assert node.registry.origins == {}


def test_an_id_revoked_while_its_key_was_unknown_is_barred_from_files_until_a_new():
    node = pipeline()
    node.judge(revoke(3, 8), NOW)
    node.registry.take_file(base(3, k7=ORIGIN, k8=OTHER))
    assert list(Registry(node.registry.state()).origins) == [7]
    node.judge(new(4, 8), NOW)
    node.registry.take_file(base(5, k8=OTHER))
    assert list(node.registry.origins) == [8]


def test_an_announcement_goes_by_its_urgent_flag_and_a_new_names_the_key_that_waits_behind_it():
    packets = refresh(1), wire.encode(wire.AdvisoryRefresh(1, wire.Flag.URGENT), MASTER), new(2, 8)
    outgoing = [pipeline().judge(packet, NOW).outgoing for packet in packets]
    assert [(p.priority.name, p.origin_key_id) for p in outgoing] == [
        ("NORMAL", None),
        ("URGENT", None),
        ("REGISTRY", 8),
    ]


def test_an_announcement_is_forgotten_after_exactly_an_hour():
    node = pipeline()
    node.judge(refresh(1), NOW)
    node.judge(refresh(2), NOW + 3600)
    assert list(node.registry.announcements) == [refresh(2)]


@pytest.mark.parametrize(
    ("packet", "is_flooded"),
    [(retire(2, 9), False), (retire(3, 9), False), (retire(4, 9), True)],
    ids=["fills a gap", "a rival", "the newest"],
)
def test_an_advisory_that_we_asked_for_is_flooded_only_if_it_is_the_newest(packet, is_flooded):
    node = pipeline()
    node.judge(new(3, 8), NOW)
    verdict = node.judge(packet, NOW, via=Via.LISTED)
    assert (verdict.reason, bool(verdict.outgoing)) == (None, is_flooded)


def test_an_advisory_that_changes_nothing_does_not_empty_the_memo_of_copies():
    node = pipeline()
    reasons(node, alert(), refresh(0))
    assert node.screen(alert()) == "duplicate"
