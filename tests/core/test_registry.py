"""Trust, when the master's ledger is restored or the operator's file is mistyped."""

import pytest

from tests.kit import (
    MASTER,
    NOW,
    ORIGIN,
    OTHER,
    STRANGER,
    base,
    new,
    pipeline,
    refresh,
    retire,
    revoke,
    snapshot,
)
from warnrelay import wire
from warnrelay.core.infoplane import read_registry
from warnrelay.core.origins import Origin
from warnrelay.core.registry import KeyStatus, Registry
from warnrelay.core.registry_health import registry_warnings

FOURTH = wire.PrivateKey(bytes([9]) * 32)


def sync(registry, document=None, *advisories):
    contents = document and read_registry(document.decode(), MASTER.public_key).snapshot
    return registry.merge(contents, advisories)


def hearing(*packets):
    node = pipeline()
    for packet in packets:
        node.judge(packet, NOW)
    return node


def trusted(registry):
    """The ids that are trusted, which a restart must not change."""
    assert Registry(registry.state()).origins == registry.origins
    return sorted(registry.origins)


def test_a_snapshot_from_a_restored_master_does_not_bring_back_a_revoked_key():
    registry = hearing(revoke(2)).registry
    sync(registry, snapshot(3, k7=ORIGIN, k8=OTHER, k9=STRANGER))
    assert trusted(registry) == [8, 9]
    assert (registry.relisted, registry.in_sync) == ([7], False)


def test_a_new_does_not_bring_back_a_revoked_key():
    assert trusted(hearing(revoke(2), new(3, 8, ORIGIN)).registry) == []


def test_a_revoke_met_across_a_gap_outlasts_a_restored_masters_snapshot():
    registry = hearing(revoke(3)).registry
    sync(registry, snapshot(4, revoked=[STRANGER], k7=ORIGIN, k8=OTHER))
    assert trusted(registry) == [8]


def test_a_revoke_that_reuses_a_version_is_dropped_but_noticed():
    node = hearing(new(2, 8))
    assert node.judge(revoke(2), NOW).reason == "stale_advisory"
    assert trusted(node.registry) == [7, 8]
    assert (node.registry.reused_versions, node.registry.in_sync) == ({2}, False)


def test_the_same_advisory_under_other_flags_is_no_second_meaning():
    calm = wire.encode(wire.AdvisoryRevoke(2, 7, flags=0), MASTER)
    assert hearing(revoke(2), calm).registry.in_sync


@pytest.mark.parametrize("version", [2, 3])
def test_revocations_count_from_a_snapshot_that_is_not_newer(version):
    registry = Registry()
    sync(registry, snapshot(3, k7=ORIGIN, k8=OTHER))
    sync(registry, snapshot(version, revoked=[ORIGIN]))
    assert trusted(registry) == [8]
    assert registry.reused_versions == {version}


@pytest.mark.parametrize("first", [[new(1, 7, ORIGIN)], []], ids=["recent key", "old key"])
def test_a_revoke_from_a_forgotten_history_reaches_whoever_syncs_from_us(first):
    restored = snapshot(3, k7=ORIGIN, k8=OTHER, k9=STRANGER)
    relay = hearing(revoke(2)).registry
    sync(relay, restored, *first, new(2, 8), new(3, 9, STRANGER))
    newcomer = Registry()
    sync(newcomer, restored, *relay.advisories())
    assert trusted(newcomer) == [8, 9]


def test_an_origin_that_a_restored_master_forgot_is_still_served():
    registry = hearing(new(2, 8)).registry
    rewritten = (new(2, 9, STRANGER), new(3, 10, FOURTH))
    sync(registry, snapshot(3, k7=ORIGIN, k9=STRANGER, k10=FOURTH), *rewritten)
    assert trusted(registry) == [7, 8, 9, 10]


def test_a_revoke_is_not_pinned_on_the_key_that_a_restored_master_gave_the_same_id():
    registry = hearing(new(2, 8), revoke(3, 8)).registry
    rewritten = (new(2, 8, STRANGER), retire(3, 7))
    sync(registry, snapshot(3, k8=STRANGER), *rewritten)
    assert registry.revoked == {OTHER.public_key}


def test_a_lagging_mirror_is_no_sign_of_a_restored_master():
    registry = Registry()
    sync(registry, snapshot(3, revoked=[ORIGIN], k8=OTHER), new(2, 8), revoke(3))
    assert sync(registry, snapshot(1, k7=ORIGIN), new(1, 7, ORIGIN)) != ()
    assert sync(registry, snapshot(2, k7=ORIGIN, k8=OTHER), new(2, 8)) == ()
    assert registry.in_sync


def mistyped():
    node = pipeline()
    node.registry.take_file(base(11, k7=ORIGIN))
    return node


@pytest.mark.parametrize("packet", [new(2, 8), revoke(2), refresh(1)], ids=range(3))
def test_anything_that_the_master_signs_shows_a_file_that_is_ahead_of_it(packet):
    node = mistyped()
    assert node.registry.in_sync
    assert node.judge(packet, NOW).reason == "stale_advisory"
    assert (node.registry.file_is_ahead, node.registry.in_sync) == (True, False)


def test_correcting_the_files_version_applies_what_was_dropped_meanwhile():
    node = mistyped()
    node.judge(new(2, 8), NOW)
    node.judge(revoke(3), NOW)
    registry = Registry(node.registry.state())
    assert trusted(registry) == [7]
    registry.take_file(base(1, k7=ORIGIN))
    assert trusted(registry) == [8]
    assert (registry.version, registry.in_sync) == (3, True)


@pytest.mark.parametrize(
    "edited", [{"k8": OTHER}, {"k7": ORIGIN, "k8": OTHER}], ids=["key removed", "key added"]
)
def test_an_old_copy_of_the_file_is_no_correction(edited):
    registry = pipeline().registry
    registry.take_file(base(2, **edited))
    assert registry.take_file(base(1, k7=ORIGIN)) == ()


def test_an_old_copy_cannot_bring_back_a_key_that_was_taken_out():
    registry = pipeline().registry
    registry.take_file(base(2))
    assert Registry(registry.state()).take_file(base(1, k7=ORIGIN)) == ()


@pytest.mark.parametrize(
    ("change", "status"),
    [
        (lambda node: None, KeyStatus.ACTIVE),
        (lambda node: node.judge(retire(2), NOW), KeyStatus.RETIRED),
        (lambda node: node.registry.take_file(base(2)), KeyStatus.SUSPENDED),
        (lambda node: node.judge(revoke(3), NOW), KeyStatus.SUSPENDED),
        (lambda node: node.judge(revoke(2), NOW), KeyStatus.REVOKED),
    ],
    ids=["listed", "retired", "left out", "revoked across a gap", "revoked"],
)
def test_a_keys_status_says_how_it_left(change, status):
    change(node := pipeline())
    assert Registry(node.registry.state()).status(Origin(7, ORIGIN.public_key)) is status


def overruling(*advisories):
    """A registry whose file says 3 for 1, once those datagrams have come."""
    relay = pipeline()
    relay.registry.take_file(base(3, k7=ORIGIN))
    for advisory in advisories:
        relay.judge(advisory, NOW)
    return relay.registry


def test_a_mistyped_version_is_still_reported_once_the_master_has_reached_it():
    registry = Registry(overruling(revoke(2), new(3, 8), new(4, 9, STRANGER)).state())
    (warning,) = registry_warnings(registry)
    assert "origin 7, 8 was dropped" in warning
    assert not registry.in_sync


def test_correcting_the_version_settles_what_the_file_overruled():
    registry = overruling(revoke(2), new(3, 8))
    registry.take_file(base(1, k7=ORIGIN))
    assert (list(registry.origins), registry.in_sync) == ([8], True)


def test_a_snapshot_settles_what_the_file_overruled():
    registry = overruling(revoke(2), new(3, 8))
    sync(registry, snapshot(3, revoked=[ORIGIN], k8=OTHER))
    assert (list(registry.origins), registry.in_sync) == ([8], True)


def test_old_advisories_that_the_file_agrees_with_raise_no_warning():
    registry = overruling(new(1, 7, ORIGIN), new(2, 8), retire(3, 8))
    assert registry_warnings(registry) == []
