"""Real relays in network namespaces, with loss from nftables. Needs root."""

import json
import random
import sys
import time
from subprocess import DEVNULL

from tests.harness import wait_until
from tests.kit import CANCEL, MASTER, ORIGIN, OTHER, URGENT, fresh, revoke, snapshot
from tests.simulator import lay_out
from tests.system.machines import HUB, Network, inside, run

SIZE = 24
LOSS = 0.2
INTERVAL_S = 3
_SEND = """
import socket, sys, time
for host, packet in map(str.split, sys.stdin):
    socket.socket(type=socket.SOCK_DGRAM).sendto(bytes.fromhex(packet), (host, 9276))
    time.sleep(0.1)
"""
_ASK = """
import sys, http.client
for host in sys.argv[1:]:
    (connection := http.client.HTTPConnection(host, 9277, timeout=30)).request("GET", "/status")
    print(connection.getresponse().read().decode())
"""


class RealMesh:
    def __init__(self, lab):
        self.layout, network = lay_out(SIZE, 2, 2, random.Random(1)), Network(lab)
        self.namespaces, self.hosts = zip(*(network.host() for _ in range(SIZE)), strict=True)
        self._hub, self._published = inside(network.hub), lab.folder / "public/v1/registry"
        self._published.parent.mkdir(parents=True)
        self.publish(snapshot(1, k7=ORIGIN, k8=OTHER))
        lab.spawn(
            *self._hub,
            sys.executable,
            "-m",
            "http.server",
            "-d",
            lab.folder / "public",
            stderr=DEVNULL,
            stdout=DEVNULL,
        )
        listeners = {
            "listen": ["0.0.0.0"],
            "http": {"listen": "0.0.0.0"},
            "info": {"listen": "0.0.0.0"},
        }
        self.relays = [
            lab.daemon([{"address": self.hosts[peer]} for peer in peers], **listeners)
            for peers in self.layout.peers
        ]
        for node in range(SIZE):
            self.filter(node)
            self.start(node)

    def start(self, node):
        self.relays[node].start(prefix=inside(self.namespaces[node]))

    def publish(self, document):
        self._published.write_bytes(document)

    def filter(self, node, cut_off_from=()):
        """Loss on every link between relays, for TCP as for UDP."""
        cuts = "".join(f"ip saddr {self.hosts[other]} drop\n" for other in cut_off_from)
        rules = f"""flush ruleset
            table ip lossy {{ chain input {{ type filter hook input priority 0
              {cuts} ip saddr != {HUB} numgen random mod 100 < {LOSS * 100:.0f} drop
            }}; }}"""
        run(*inside(self.namespaces[node]), "nft", "-f", "-", input=rules)

    def send(self, packets):
        lines = "".join(f"{self.hosts[node]} {packet.hex()}\n" for node, packet in packets)
        run(*self._hub, sys.executable, "-c", _SEND, input=lines)

    def statuses(self, nodes=range(SIZE)):
        replies = run(*self._hub, sys.executable, "-c", _ASK, *(self.hosts[node] for node in nodes))
        return map(json.loads, replies.splitlines())

    def views(self, nodes=range(SIZE)):
        """Each relay's registry version, whether it is in sync, its origins and its alerts."""
        return {
            (
                status["registry"]["registry_version"],
                status["registry"]["in_sync"],
                tuple(origin["origin_key_id"] for origin in status["registry"]["origins"]),
                frozenset(found["event_id"] for found in status["alerts"]),
            )
            for status in self.statuses(nodes)
        }


def through_a_partition(mesh):
    """Returns the seconds from healing until every relay agrees. It fails if they never do."""
    west, east = range(SIZE // 2), range(SIZE // 2, SIZE)
    for node, relay in enumerate(mesh.relays):
        urls = [f"http://{mesh.hosts[peer]}:9278" for peer in mesh.layout.peers[node]]
        urls += [f"http://{HUB}:8000"] * (node == 0)
        relay.configure(
            sync={"urls": urls, "interval_s": INTERVAL_S},
            trust={"master_key": MASTER.public_key.hex()},
        )
        relay.reload()
    mesh.send([(0, fresh(1000, ttl_s=3600))])
    wait_until(
        lambda: time.sleep(0.5) or mesh.views() == {(1, True, (7, 8), frozenset({1000}))}, 180
    )

    for node in range(SIZE):
        mesh.filter(node, east if node in west else west)
    mesh.publish(snapshot(2, revoked=[OTHER], k7=ORIGIN))
    stolen = fresh(1002, ttl_s=3600, origin_key_id=8, key=OTHER, flags=URGENT)
    mesh.send(
        [(0, revoke(2, 8)), (SIZE - 1, stolen), (SIZE - 1, fresh(1000, 1, ttl_s=5, flags=CANCEL))]
    )
    for node, relay in enumerate(mesh.relays):  # a rolling restart, with an alert during each
        relay.kill() if node % 2 else relay.stop()
        mesh.send([((node + 2) % SIZE, fresh(2000 + node, ttl_s=3600))])
        mesh.start(node)
    assert {view[0] for view in mesh.views(east)} == {1}, "the partition leaks"

    for node in range(SIZE):
        mesh.filter(node)
    healed, agreed = time.monotonic(), {(2, True, (7,), frozenset(range(2000, 2000 + SIZE)))}
    wait_until(lambda: time.sleep(0.5) or mesh.views() == agreed, 180)
    return time.monotonic() - healed
