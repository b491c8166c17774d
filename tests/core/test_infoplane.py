from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.kit import (
    MASTER,
    NOW,
    ORIGIN,
    OTHER,
    STRANGER,
    alert,
    alerts_document,
    base,
    new,
    pipeline,
    refresh,
    retire,
    revoke,
    snapshot,
)
from warnrelay import wire
from warnrelay.core.infoplane import (
    ALERTS_START,
    MAX_ADVISORIES,
    DocumentError,
    ForeignError,
    export_registry,
    read_alerts,
    read_registry,
    read_snapshot,
    sign_snapshot,
    write_registry,
)
from warnrelay.core.registry.origins import Origin
from warnrelay.core.registry.registry import Registry

WHOLE = write_registry(sign_snapshot(base(1, k7=ORIGIN), MASTER), [new(2, 8)])


def read(document):
    return read_registry(document.decode("latin-1"), MASTER.public_key)


def test_a_registry_reads_back_whatever_its_line_endings():
    document = read(WHOLE.replace(b"\n", b"\r\n"))
    assert document.snapshot.origins == base(1, k7=ORIGIN).origins
    assert (document.advisories, document.version) == ((new(2, 8),), 2)


def test_every_cut_and_every_changed_byte_of_a_registry_is_refused():
    for at in range(len(WHOLE) - 1):
        for broken in (WHOLE[:at], WHOLE[:at] + bytes([WHOLE[at] ^ 1]) + WHOLE[at + 1 :]):
            with pytest.raises(DocumentError):
                read(broken)


def test_foreign_newer_and_misplaced_content_is_named():
    with pytest.raises(ForeignError):
        read(snapshot(1, key=STRANGER))
    with pytest.raises(DocumentError, match="newer"):
        read(WHOLE.replace(b"registry 1", b"registry 2"))
    with pytest.raises(DocumentError, match="not NEW, REVOKE or RETIRE"):
        read(write_registry(None, [refresh(9)]))


def test_a_snapshots_signature_and_a_packets_cannot_pass_for_each_other():
    assert not wire.verify(sign_snapshot(base(1), MASTER), MASTER.public_key)
    text = sign_snapshot(base(9), MASTER)[:-64]
    with pytest.raises(ForeignError):
        read(write_registry(text + MASTER.sign(text), ()))


def test_an_alerts_document_is_whole_or_refused():
    whole = alerts_document(alert(1), alert(2))
    assert list(read_alerts(whole)) == [alert(1), alert(2)]
    for broken in (
        *(whole[:n] for n in range(len(whole))),
        whole + b"x",
        alerts_document(revoke(2)),
    ):
        with pytest.raises(DocumentError):
            list(read_alerts(broken))


def test_a_snapshot_wins_a_tie_with_a_file_and_is_corrected_only_by_a_higher_serial():
    registry = pipeline().registry
    for serial, key in ((5, OTHER), (4, STRANGER)):
        registry.merge(read(snapshot(1, serial, k7=key)).snapshot, ())
    assert registry.origins[7].pubkey == OTHER.public_key
    assert read(snapshot(1, 4)).behind(registry)


@given(st.data())
def test_any_order_loss_and_duplication_of_advisories_then_one_sync_ends_on_the_masters(data):
    active, last, stolen, packets = {7: ORIGIN}, {7: ORIGIN}, [], []
    for version in range(2, 2 + data.draw(st.integers(1, 10))):
        key_id, revoking = data.draw(st.integers(7, 9)), data.draw(st.booleans())
        if revoking and key_id in last:
            packets.append(revoke(version, key_id))
            stolen.append(last[key_id])
            active.pop(key_id, None)
        elif active.pop(key_id, None):
            packets.append(retire(version, key_id))
        else:
            active[key_id] = last[key_id] = wire.PrivateKey(bytes([version + 10]) * 32)
            packets.append(new(version, key_id, active[key_id]))
    node, versions = pipeline(), []
    for packet in data.draw(st.lists(st.sampled_from(packets))):
        node.judge(packet, NOW)
        versions.append(node.registry.version)
    assert versions == sorted(versions)
    keys = {f"k{key_id}": key for key_id, key in active.items()}
    with_snapshot = read(snapshot(version, revoked=stolen, **keys))
    document = data.draw(st.sampled_from([with_snapshot, read(write_registry(None, packets))]))
    node.registry.merge(document.snapshot, document.advisories)
    for registry in (node.registry, Registry(node.registry.state())):
        assert set(registry.origins.values()) == set(base(0, **keys).origins)
        assert (registry.version, registry.in_sync) == (version, True)
        assert registry.revoked >= {key.public_key for key in stolen}
        assert not registry.revoked & {key.public_key for key in active.values()}


def test_a_snapshot_overrules_a_revoke_that_a_gap_pinned_on_the_wrong_key():
    node = pipeline()
    node.judge(revoke(4), NOW)  # meant for OTHER, which took id 7 at version 3
    node.registry.merge(read(snapshot(5, revoked=[OTHER], k9=ORIGIN)).snapshot, ())
    assert node.registry.revoked == {OTHER.public_key}


@pytest.mark.parametrize(
    ("theirs", "is_behind"),
    [(snapshot(4, 9), True), (snapshot(5, 7), False), (snapshot(6, 1), False)],
    ids=["older", "the same", "newer"],
)
def test_a_mirror_is_behind_only_if_our_snapshot_is_newer(theirs, is_behind):
    registry = Registry()
    registry.merge(read(snapshot(5, 7)).snapshot, ())
    assert read(theirs).behind(registry) is is_behind


@pytest.mark.parametrize(("version", "is_behind"), [(1, True), (2, False)])
def test_a_mirror_is_behind_until_it_reaches_our_last_advisory(version, is_behind):
    node = pipeline()
    node.judge(new(2, 8), NOW)
    assert read(snapshot(version)).behind(node.registry) is is_behind


def test_a_node_exports_the_snapshot_and_advisories_that_it_took():
    registry = Registry()
    registry.merge(read(WHOLE).snapshot, read(WHOLE).advisories)
    assert export_registry(registry) == WHOLE


@pytest.mark.parametrize("recovered", [0, 3])
def test_a_snapshot_mentions_a_recovery_only_if_there_was_one(recovered):
    signed = sign_snapshot(replace(base(4), recovered=recovered), MASTER)
    assert read_snapshot(signed, MASTER.public_key).recovered == recovered
    assert (b"recovered" in signed) == bool(recovered)


@pytest.mark.parametrize(
    "contents",
    [
        base(-1),
        base(1 << 64),
        base(1.0),
        replace(base(1), origins=(Origin(1 << 32, ORIGIN.public_key),)),
        replace(base(1), origins=(Origin(7, b"short"),)),
    ],
    ids=["negative", "too large", "no integer", "id too large", "no key"],
)
def test_a_signed_snapshot_with_an_impossible_field_is_refused(contents):
    with pytest.raises(DocumentError, match="signed but unreadable"):
        read_snapshot(sign_snapshot(contents, MASTER), MASTER.public_key)


@pytest.mark.parametrize(
    ("document", "complaint"),
    [
        (b"<html>", "not a warnrelay registry"),
        (WHOLE + b"\n" * 3 * MAX_ADVISORIES, "more than 4,096 advisories"),
        (WHOLE.replace(b"signature ", b"signature 00"), "wrong length"),
        (WHOLE.replace(b"advisory ", b""), "expected 'advisory <hex>'"),
    ],
    ids=["a web page", "too long", "long signature", "no label"],
)
def test_a_refused_registry_says_what_is_wrong_with_it(document, complaint):
    with pytest.raises(DocumentError, match=complaint):
        read(document)


def test_alerts_in_a_newer_format_are_refused():
    newer = alerts_document(alert()).replace(ALERTS_START, b"warnrelay alerts 2\n")
    with pytest.raises(DocumentError, match="newer"):
        list(read_alerts(newer))


def test_an_alerts_document_that_is_cut_off_yields_its_whole_packets_first():
    assert next(read_alerts(alerts_document(alert())[:-2])) == alert()
