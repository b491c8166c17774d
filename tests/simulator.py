"""A mesh of real `core` pipelines, in simulated time."""

import math
import random
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count

from tests.kit import NOW, pipeline
from warnrelay.core.geo import Location
from warnrelay.core.link.outbox import repeat_delays

WIDTH_KM, HEIGHT_KM = 2000, 1000
_KM_PER_DEGREE = 111.2
_NEIGHBOURS = ((1, 0), (0, 1), (1, 1), (1, -1))


@dataclass(frozen=True)
class Layout:
    places: list[tuple[float, float]]  # in km
    peers: list[set[int]]

    def degrees(self, node):
        x, y = self.places[node]
        return (y - HEIGHT_KM / 2) / _KM_PER_DEGREE, x / _KM_PER_DEGREE

    def km(self, a, b):
        return math.dist(self.places[a], self.places[b])


def lay_out(size, near, far, rng):
    """Relays on a rough grid, each with `near` (even) peers beside it and about `far` anywhere."""
    columns = math.ceil(math.sqrt(size * WIDTH_KM / HEIGHT_KM))
    step = WIDTH_KM / columns
    places = [
        ((n % columns + rng.random()) * step, (n // columns + rng.random()) * step)
        for n in range(size)
    ]
    links = [
        (n, n + dx + dy * columns)
        for n in range(size)
        for dx, dy in _NEIGHBOURS[: near // 2]
        if n % columns + dx < columns and 0 <= n + dx + dy * columns < size
    ]
    for _ in range(far):
        order = rng.sample(range(size), size)
        links += zip(order[::2], order[1::2], strict=False)
    peers = [set() for _ in places]
    for a, b in links:
        peers[a].add(b)
        peers[b].add(a)
    return Layout(places, peers)


@dataclass(frozen=True)
class Trouble:
    """Each is a share: of datagrams for loss, and of relays for the rest."""

    loss: float = 0
    dead: float = 0
    silent: float = 0  # they take packets and pass none on (§21)
    skewed: float = 0  # their clocks are up to two hours out, either way
    located: float = 0  # they know their place, and drop alerts for other areas
    partitioned: bool = False  # no link joins east and west


class Simulation:
    def __init__(self, layout, trouble, seed, repeats=0):
        self.layout, self.trouble, self.repeats = layout, trouble, repeats
        self.rng = rng = random.Random(seed)
        everyone = range(len(layout.places))

        def some(share):
            return set(rng.sample(everyone, round(share * len(everyone))))

        self.dead, self.silent = some(trouble.dead), some(trouble.silent)
        self.live = set(everyone) - self.dead - self.silent
        self.skews = {node: rng.uniform(-7200, 7200) for node in sorted(some(trouble.skewed))}
        located = some(trouble.located)
        self.nodes = [
            pipeline(location=Location(*layout.degrees(n)) if n in located else None)
            for n in everyone
        ]
        self.accepted = [[] for _ in everyone]  # (time, packet)
        self.sent, self.time = 0, 0.0
        self._queue, self._order = [], count()

    def inject(self, packet, nodes, at=0.0):
        for node in nodes:
            heappush(self._queue, (at, next(self._order), self._arrive, node, None, packet))

    def run(self):
        """Until the mesh falls silent."""
        while self._queue:
            self.time, _, step, *arguments = heappop(self._queue)
            step(*arguments)

    def connected(self, seeds):
        """The live relays that have a path of live relays from a seed."""
        found, edge = set(seeds), list(seeds)
        while edge:
            node = edge.pop()
            more = {p for p in self.layout.peers[node] & self.live if self._joined(node, p)} - found
            found |= more
            edge += more
        return found

    def _joined(self, a, b):
        west = [self.layout.places[node][0] < WIDTH_KM / 2 for node in (a, b)]
        return not self.trouble.partitioned or west[0] == west[1]

    def _clock(self, node):
        return NOW + self.time + self.skews.get(node, 0)

    def _arrive(self, node, source, packet):
        if node in self.dead:
            return
        if outgoing := self.nodes[node].judge(packet, self._clock(node)).outgoing:
            self.accepted[node].append((self.time, packet))
            for delay in () if node in self.silent else (0, *repeat_delays(outgoing, self.repeats)):
                heappush(
                    self._queue,
                    (self.time + delay, next(self._order), self._send, node, source, outgoing),
                )

    def _send(self, node, source, outgoing):
        if not self.nodes[node].worth_sending(outgoing, self._clock(node)):
            return
        for peer in sorted(self.layout.peers[node] - {source}):
            self.sent += 1
            if self.rng.random() >= self.trouble.loss and self._joined(node, peer):
                # 5 ms for access links and the relay, fibre 1.5 times the straight line, jitter.
                delay = (
                    0.005
                    + self.layout.km(node, peer) * 1.5 / 200_000
                    + self.rng.expovariate(1 / 0.003)
                )
                heappush(
                    self._queue,
                    (self.time + delay, next(self._order), self._arrive, peer, node, outgoing.data),
                )
