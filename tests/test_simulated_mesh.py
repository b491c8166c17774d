"""What must hold in any mesh, whatever is lost, late or lying."""

import random

import pytest

from tests.kit import CANCEL, NOW, STRANGER, URGENT, alert, forged, refresh, revoke
from tests.simulator import Simulation, Trouble, lay_out
from warnrelay import wire

TROUBLE = Trouble(loss=0.3, dead=0.1, silent=0.1, skewed=0.2, located=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_nothing_forged_revoked_repeated_or_stale_is_passed_on_and_the_mesh_falls_silent(seed):
    rng = random.Random(seed)
    mesh = Simulation(lay_out(60, 2, 3, rng), TROUBLE, seed, repeats=seed % 3)
    versions = [
        alert(e, s, flags=[URGENT, 0, CANCEL][s], ttl_s=rng.choice([0, 600]))
        for e in range(4)
        for s in range(3)
    ]
    forgeries = [
        forged(versions[0], 9),
        alert(1, 9, key=STRANGER),
        wire.encode(wire.AdvisoryRevoke(9, 7), STRANGER),
    ]
    for packet in (*versions, *forgeries, refresh(5)) * 3:
        mesh.inject(packet, rng.sample(range(60), 2), at=rng.uniform(0, 0.3))
    mesh.inject(revoke(2), sorted(mesh.live)[:3], at=0.2)
    mesh.run()

    assert mesh.time < 2
    assert sum(map(len, mesh.accepted)) > 200
    for history in mesh.accepted:
        packets = [packet for _, packet in history]
        assert not set(packets) & set(forgeries)
        assert len(set(packets)) == len(packets)
        assert revoke(2) not in packets or not set(packets[packets.index(revoke(2)) :]) & set(
            versions
        )
        for event_id in range(4):
            seqs = [
                a.seq
                for a in (wire.decode(p) for p in packets if p in versions)
                if a.event_id == event_id
            ]
            assert seqs == sorted(set(seqs))


def test_without_loss_an_alert_reaches_exactly_the_relays_that_are_still_connected():
    mesh = Simulation(lay_out(200, 2, 1, random.Random(1)), Trouble(dead=0.2, partitioned=True), 1)
    mesh.inject(alert(timestamp_s=NOW), seeds := sorted(mesh.live)[:3])
    mesh.run()
    reached = {node for node, history in enumerate(mesh.accepted) if history}
    assert reached == mesh.connected(seeds) < mesh.live
