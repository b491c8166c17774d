"""Real `core` nodes in a world of faults, checked against an oracle that shares no code with them.

One node, the anchor, loses nothing and keeps good time, so that the mesh as a whole knows all that
was issued. For a long run: python -m tests.core.model SEEDS
"""

import random
import shutil
import sys
import tempfile
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from tests.core.node import CoreNode
from tests.harness import key_file
from tests.kit import CANCEL, MASTER, NOW, TEST, alert
from warnrelay import wire
from warnrelay.core.delivery.notices import Filter
from warnrelay.core.geo import Location
from warnrelay.core.infoplane import export_registry, read_registry
from warnrelay.core.registry.origins import Origin
from warnrelay.origin import master

HOUR, DAY = 3600, 86_400
PLACES = [None, (35, 139), (-33, -71)]
FILTERS = [Filter(), Filter(tests=True), Filter(min_severity=wire.Severity.SEVERE)]


@dataclass
class Agency:
    key_id: int
    key: wire.PrivateKey
    status: str = "active"  # or retired, or revoked
    events: dict = field(default_factory=dict)  # by id, every version in order, decoded
    replaced: set = field(default_factory=set)
    sent_outlier: bool = False


def in_force(agency, event_id, now):
    """The oracle: the versions in force anywhere, the real one first, from all ever issued."""
    if agency.status == "revoked" or event_id in agency.replaced:
        return
    versions = agency.events[event_id]
    real = [one for one in versions if one.flags & CANCEL or not one.flags & TEST]
    for version in [*real[-1:], versions[-1]]:
        ends = version.expiry_s or version.timestamp_s + version.ttl_s + 1
        if not version.flags & CANCEL and now < ends:
            yield version


def reaches(version, location):
    if location is None or not version.radius_10m:
        return True
    return round(version.epicenter_lat / 1e7) == location.lat


def passes(version, wanted):
    if version.flags & TEST and not wanted.tests:
        return False
    return not wanted.min_severity or version.severity >= wanted.min_severity


class Consumer:
    """What a sink feeds. Like a real one, it ignores an id that it has seen."""

    def __init__(self):
        self.seen, self.active = set(), {}

    def take(self, notice):
        if notice["id"] not in self.seen:
            self.seen.add(notice["id"])
            event = notice["origin_key_id"], notice["event_id"]
            self.active.pop(event, None)
            if notice["active"]:
                self.active[event] = wire.decode(bytes.fromhex(notice["packet"]))


class Site(CoreNode):
    def __init__(self, folder, *, never_behind):
        super().__init__(folder=folder, file=None)
        self.never_behind = never_behind
        self.skew, self.is_up = 0, True
        self.consumers = {"sink": Consumer()}
        self.knows_revoked = set()


class World:
    def __init__(self, seed, folder):
        self.rng, self.folder, self.now = random.Random(seed), folder, NOW
        self.sites = [Site(folder / f"site{n}", never_behind=n < 3) for n in range(5)]
        self.anchor, *self.others = self.sites
        self.agencies, self.under_way, self.withheld = [], [], []
        self.signers, self.unchecked = {}, set()
        self.numbers = count(1)
        # An id is reused, or the ledger restored, but not both: that has no one right answer.
        self.restores = seed % 2
        self.master = folder / "master"
        self.master.mkdir()
        key_file(self.master / master.KEY, MASTER)
        master.start_ledger(self.master, MASTER)
        self.add_origin()
        self.add_origin()
        self.back_up()

    def run(self, steps):
        weights = {
            self.issue: 16,
            self.revise: 16,
            self.carry: 30,
            self.pass_time: 14,
            self.sync: 8,
            self.deliver: 14,
            self.switch: 6,
            self.skew_clock: 4,
            self.move: 2,
            self.change_sinks: 2,
            self.add_origin: 1,
            self.remove_origin: 1.5,
            self.back_up: 0.5,
            self.restore: 1,
            self.steal: 2,
            self.withhold: 2,
            self.replay: 4,
            self.be_careless: 2,
        }
        for step in self.rng.choices(list(weights), weights.values(), k=steps):
            step()
        self.end_faults()
        return sum(self.check(site) for site in self.sites)

    # Origins

    def some_agency(self, status="active"):
        return self.rng.choice([a for a in self.agencies if a.status == status] or [None])

    def sign(self, agency, event_id, seq=0, **fields):
        rng = self.rng
        usual = {
            "timestamp_s": self.now,
            "ttl_s": rng.choice([5, 600, 6 * HOUR]),
            "expiry_s": rng.choice([0, self.now + 60, self.now + 6 * HOUR, self.now + 9 * DAY]),
            "severity": rng.randint(1, 4),
            "flags": TEST * (rng.random() < 0.1),
        }
        if place := rng.choice(PLACES):
            usual |= {"at": place, "radius_10m": 5000}
        packet = alert(event_id, seq, origin_key_id=agency.key_id, key=agency.key, **usual | fields)
        self.signers[packet.hex()] = agency
        return packet

    def publish(self, agency, packet):
        version = wire.decode(packet)
        agency.events.setdefault(version.event_id, []).append(version)
        if not version.flags & TEST:
            agency.replaced.update(version.replaces)
        assert self.anchor.judge(packet).recorded
        self.spread(packet)

    def issue(self):
        if agency := self.some_agency():
            event_id = len(agency.events) + 1  # so that the keys of one id share event ids
            fields = {}
            if agency.events and self.rng.random() < 0.25:
                fields = {"replaces": (self.rng.randrange(1, event_id),), "flags": 0}
            self.publish(agency, self.sign(agency, event_id, **fields))

    def revise(self):
        """It repeats no REPLACES, may skip a seq, and may put the expiry in the past."""
        agency = self.some_agency()
        if agency and (standing := sorted(agency.events.keys() - agency.replaced)):
            event_id = self.rng.choice(standing[-6:])
            seq = agency.events[event_id][-1].seq + self.rng.choice([1, 1, 1, 2])
            fields = self.rng.choice([{}, {}, {"flags": CANCEL}, {"expiry_s": self.now - 1}])
            self.publish(agency, self.sign(agency, event_id, seq, **fields))

    def be_careless(self):
        """A TEST from years ahead, or one seq signed twice. Neither may harm another event."""
        agency = self.some_agency()
        if agency is None:
            return
        event_id = 1000 + next(self.numbers)
        self.unchecked.add((agency.key_id, event_id))
        if agency.sent_outlier:
            packets = [self.sign(agency, event_id), self.sign(agency, event_id)]
        else:
            agency.sent_outlier = True
            ahead = self.now + (300 + 30 * self.agencies.index(agency)) * DAY
            packets = [self.sign(agency, event_id, flags=TEST, timestamp_s=ahead, expiry_s=0)]
        for packet in packets:
            self.spread(packet)

    # Enemies

    def steal(self):
        if agency := self.some_agency("revoked"):
            self.spread(self.sign(agency, 1000 + next(self.numbers), expiry_s=self.now + 20 * DAY))

    def withhold(self):
        if agency := self.some_agency():
            event_id, expiry_s = 1000 + next(self.numbers), self.now + 20 * DAY
            packet = self.sign(agency, event_id, ttl_s=5, expiry_s=expiry_s, flags=0)
            self.withheld.append(packet)

    def replay(self):
        """A node whose own clock is behind cannot tell, so only the others are sent replays."""
        stale = [p for p in self.withheld if wire.decode(p).timestamp_s + 5 < self.now]
        site = self.rng.choice(self.sites)
        if stale and site.never_behind and site.is_up:
            self.receive(site, self.rng.choice(stale))

    # The master

    def change(self, make):
        with master.opened(self.master) as ledger:
            packet = make(ledger)
        self.anchor.take_registry((self.master / master.PUBLISHED).read_bytes()).save()
        self.anchor.knows_revoked = {a.key for a in self.agencies if a.status == "revoked"}
        self.spread(packet)

    def add_origin(self):
        key_id = next(self.numbers)
        retired = self.some_agency("retired")
        holders = [a for a in self.agencies if retired and a.key_id == retired.key_id]
        if len(holders) == 1 and not self.restores:
            key_id = retired.key_id
        agency = Agency(key_id, wire.PrivateKey(self.rng.randbytes(32)))
        self.agencies.append(agency)
        self.change(lambda ledger: ledger.add(Origin(key_id, agency.key.public_key)))

    def remove_origin(self):
        agency = self.some_agency()
        with master.opened(self.master) as ledger:
            if agency is None or agency.key_id not in ledger.origins:
                return
        if self.rng.random() < 0.5:
            agency.status = "revoked"
            self.change(lambda ledger: ledger.revoke(agency.key_id))
        else:
            agency.status = "retired"
            self.change(lambda ledger: ledger.retire(agency.key_id))
        self.add_origin()

    def back_up(self):
        shutil.copytree(self.master, self.folder / "backup", dirs_exist_ok=True)

    def restore(self):
        if self.restores:
            shutil.copytree(self.folder / "backup", self.master, dirs_exist_ok=True)

    # The network

    def spread(self, packet, source=None):
        for site in self.others:
            if site is not source and self.rng.random() < 0.5:
                self.under_way.append((site, packet))

    def carry(self):
        for _ in range(min(len(self.under_way), 6)):
            site, packet = self.under_way.pop(self.rng.randrange(len(self.under_way)))
            if site.is_up:
                self.receive(site, packet)

    def receive(self, site, packet):
        verdict = site.judge(packet)
        for change in verdict.changes:
            site.save()
            revoked = [a.key for a in self.agencies if a.status == "revoked"]
            if change.action == "revoked":
                site.knows_revoked |= {k for k in revoked if k.public_key == change.origin.pubkey}
        while site.flooded:
            self.spread(site.flooded.pop(), site)

    def sync(self):
        site, mirror = self.rng.choice(self.others), self.rng.choice(self.sites)
        if site.is_up and mirror.is_up:
            if self.rng.random() < 0.2:
                site.take_registry((self.master / master.PUBLISHED).read_bytes())
            site.sync(mirror).save()
            if mirror is self.anchor:
                site.knows_revoked |= mirror.knows_revoked

    # The sites

    def pass_time(self, seconds=None):
        seconds = seconds or self.rng.choice([1, 1, 30, 30, 900, 900, 4 * HOUR, 2 * DAY])
        self.now += seconds
        for site in self.sites:
            if site.is_up:
                site.wait(seconds)

    def some_skew(self, site):
        skews = [0, 0, 0, 2 * HOUR, DAY, 400 * DAY]
        if not site.never_behind:
            skews += [-2 * HOUR, -8 * DAY, 1000 - self.now]
        return self.rng.choice(skews)

    def switch(self):
        site = self.rng.choice(self.others)
        if not site.is_up:
            site.skew = self.some_skew(site)
            site.settings["trusted"] = site.never_behind or self.rng.random() < 0.7
            site.boot(self.now + site.skew)
        elif self.rng.random() < 0.7:  # otherwise it is killed
            site.save()
        site.is_up = not site.is_up

    def skew_clock(self):
        site = self.rng.choice(self.others)
        if site.is_up:
            site.skew = self.some_skew(site)
            site.set_clock(self.now + site.skew)

    def move(self):
        site, place = self.rng.choice(self.others), self.rng.choice(PLACES)
        if site.is_up:
            site.move(place and Location(*place))

    def change_sinks(self):
        site = self.rng.choice(self.sites)
        if site.is_up:
            names = [*list(site.filters)[-1:], f"sink{next(self.numbers)}"]
            site.configure(**{name: self.rng.choice(FILTERS) for name in names})
            site.consumers = {name: site.consumers.get(name, Consumer()) for name in names}

    def deliver(self, site=None):
        site = site or self.rng.choice(self.sites)
        for name, consumer in site.consumers.items() if site.is_up else ():
            for notice in site.notices(name, stored_first=True):
                if notice["active"]:
                    assert self.signers[notice["packet"]].key not in site.knows_revoked
                    assert bytes.fromhex(notice["packet"]) not in self.withheld
                consumer.take(notice)

    # The end

    def end_faults(self):
        self.under_way.clear()
        known = read_registry(
            export_registry(self.anchor.pipeline.registry).decode(), MASTER.public_key
        )
        with master.opened(self.master, recovering=True) as ledger:
            ledger.recover(known)
        self.anchor.take_registry((self.master / master.PUBLISHED).read_bytes())
        for site in self.others:
            if site.is_up and site.settings["trusted"]:
                site.set_clock(self.now)
            else:
                site.settings["trusted"] = site.is_up = True
                site.boot(self.now)
        self.pass_time(HOUR)  # for which a clock that has jumped keeps its old reading in mind
        for _ in range(2):
            for site in self.others:
                site.sync(self.rng.choice(self.others)).sync(self.anchor)
        for site in self.sites:
            self.deliver(site)

    def check(self, site):
        """Returns how many events its sinks rightly hold to be in force."""
        registry = site.pipeline.registry
        assert registry.in_sync
        assert set(registry.origins) == {a.key_id for a in self.agencies if a.status == "active"}
        events = {(a.key_id, event_id) for a in self.agencies for event_id in a.events}
        for name, consumer in site.consumers.items():
            for event in sorted((events | consumer.active.keys()) - self.unchecked):
                allowed = self.allowed(event, site.pipeline.location, site.filters[name])
                assert consumer.active.get(event) in allowed, (site.folder.name, name, event)
        return sum(len(consumer.active) for consumer in site.consumers.values())

    def allowed(self, event, location, wanted):
        """The last words that a sink may have been given. None: the event is over, or unknown."""
        key_id, event_id = event
        allowed = [None]
        for agency in self.agencies:
            if agency.key_id != key_id or event_id not in agency.events:
                continue
            here = [v for v in in_force(agency, event_id, self.now) if reaches(v, location)]
            for version in here[:1]:
                # A node that joins late learns nothing of a retired key, and a sink that knew of
                # an event is told of it whatever its filter.
                if agency.status == "active" and passes(version, wanted):
                    return [version]
                allowed.append(version)
        return allowed


if __name__ == "__main__":
    agreed = 0
    for seed in range(int(sys.argv[1])):
        with tempfile.TemporaryDirectory() as scratch:
            print("seed", seed, end="\r", flush=True)
            agreed += World(seed, Path(scratch)).run(steps=400)
    print(f"{sys.argv[1]} worlds agreed with the oracle, on {agreed} events in force")
