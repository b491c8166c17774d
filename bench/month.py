"""A gateway's cost over a month of simulated time: python -m bench.month [DAYS] [SIZE]

SIZE warnings are in force, and each is updated hourly. The gateway is the product's own issuer,
planner, signer and store, driven in the steps of `SigningLoop`. It polls two feeds every ten
minutes, and forgets every minute. A real process is then started on the store that it leaves.

Converting every message would take too long. So each place's message is converted once, and kept
as a row of the store. Each later message is read from such a row, and so owns its memory as a
converted one does. It is then given its own names and times. Conversion is in no figure for CPU,
but the agencies' rows count as the gateway's memory.

Times are CPU time. The comparison with ten times the size uses two runs of six hours.
"""

import argparse
import gc
import math
import random
import sys
import time
from collections import Counter, deque
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import count, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from bench.rig import cpu_s, memory_mb
from tests.cap.desk import KEY
from tests.cap.kit import cap, converted, info, pair, parameter, square, stamp, write_table
from tests.gateway.kit import gateway
from tests.harness import Lab
from tests.kit import ORIGIN
from warnrelay import wire
from warnrelay.cap.areas.geocodes import Geocodes
from warnrelay.cap.areas.places import ground_digest
from warnrelay.cap.convert import Rules
from warnrelay.cap.held import digest, key_of, name_of
from warnrelay.cap.reading.fields import Reference
from warnrelay.core.describe import summary
from warnrelay.gateway.deriver import FAMILIES_PER_ROUND
from warnrelay.gateway.issuer import Issuer
from warnrelay.gateway.mesh import LivePackets, Mesh
from warnrelay.gateway.signing import SIGNED_PER_ROUND
from warnrelay.gateway.store import state
from warnrelay.gateway.warnings.absence import CompleteFeed
from warnrelay.gateway.warnings.archive import Archive
from warnrelay.service.lifecycle import _OBJECTS_PER_COLLECTION
from warnrelay.wire import peek
from warnrelay.wire.basis import Basis

HOUR_S, DAY_S = 3600, 86_400
POLL_S, GONE_AFTER_S = 600, 300
SHORT_RUN_DAYS = 0.25
HAZARDS = {"FL": "Flood", "HW": "High Wind", "WS": "Winter Storm", "SV": "Severe Thunderstorm"}
STATES = [first + second for first in "QXZ" for second in "ABCDEFGHIJ"]
ZONES_PER_STATE, ZONES_PER_ROW = 100, 10
ON_A_THREAD = ("derive", "sign", "save")
COLLECT = "collect garbage"


class Agency(NamedTuple):
    name: str
    cites: slice  # of a warning's earlier messages
    has_codes: bool = False  # and no polygons
    has_vtec: bool = False
    is_complete: bool = False  # its feed is


AGENCIES = (
    Agency("vtec", slice(-1, None), has_codes=True, has_vtec=True, is_complete=True),
    Agency("all", slice(None)),
    Agency("last", slice(-1, None)),
    Agency("first", slice(1), has_codes=True),
    Agency("none", slice(0), is_complete=True),
)
WHOLE, CALLED_OFF, REST = slice(None), slice(1), slice(1, None)  # of a place's two halves


class Message(NamedTuple):
    """What an agency sends, before it is written as XML or derived from a template."""

    agency: Agency
    place: int
    halves: slice
    is_ending: bool
    warning: int = 0
    identifier: str = "template"
    cites: tuple[str, ...] = ()
    sent_s: int = 1_800_000_000
    expiry_s: int = 1_800_003_600

    @property
    def key(self):
        return self.key_of(self.identifier)

    def key_of(self, identifier):
        return key_of(Reference(sender=self.agency.name, identifier=identifier), actual=True)

    @property
    def vtec_event(self):
        phenomenon = list(HAZARDS)[self.place % len(HAZARDS)]
        return f"K{self.warning // 10_000:03}.{phenomenon}.W.{self.warning % 10_000:04}"


def write_zones(path):
    features = []
    for row, its_state in enumerate(STATES):
        for zone in range(ZONES_PER_STATE):
            lat = 25 + row // 6 * 3 + zone // ZONES_PER_ROW * 0.3
            lon = -120 + row % 6 * 3 + zone % ZONES_PER_ROW * 0.3
            features.append(({"UGC": f"{its_state}Z{zone + 1:03}"}, square(lat, lon, 0.3)))
    return write_table(path, *features)


def zone_halves(rng):
    its_state, first = rng.choice(STATES), rng.randrange(1, ZONES_PER_STATE - 12)
    zones = range(first, first + rng.randint(2, 12))
    codes = [pair("geocode", "UGC", f"{its_state}Z{zone:03}") for zone in zones]
    return ["".join(codes[: len(codes) // 2]), "".join(codes[len(codes) // 2 :])]


def polygon_halves(rng):
    lat, lon = rng.uniform(36, 60), rng.uniform(-8, 40)
    corners = rng.choice((5, 8, 20, 100))
    halves = []
    for middle in (lon, lon + 0.45):
        turns = [2 * math.pi * one / corners for one in range(corners)]
        ring = [(lat + 0.2 * math.sin(one), middle + 0.2 * math.cos(one)) for one in turns]
        points = " ".join(f"{y:.4f},{x:.4f}" for y, x in [*ring, ring[0]])
        halves.append(f"<polygon>{points}</polygon>")
    return halves


def prose(rng, words):
    return " ".join("".join(rng.choices("etaoinshrdlu", k=rng.randint(2, 8))) for _ in range(words))


def as_xml(message):
    agency = message.agency
    rng = random.Random(f"{agency.name} {message.place}")
    halves = zone_halves(rng) if agency.has_codes else polygon_halves(rng)
    areas = [f"<areaDesc>{prose(rng, 6)}</areaDesc>{one}" for one in halves]
    fields = {
        "category": "Met",
        "event": f"{list(HAZARDS.values())[message.place % len(HAZARDS)]} Warning",
        "headline": prose(rng, 12),
        "description": prose(rng, rng.randint(40, 300)),
        "instruction": prose(rng, 40),
    }
    kind = "Update" if message.cites else "Alert"
    if agency.has_vtec:
        action = "CAN" if message.is_ending else "CON"
        fields |= parameter("VTEC", f"/O.{action}.{message.vtec_event}.000000T0000Z-000000T0000Z/")
    elif message.is_ending:
        kind = "Cancel"
    return cap(
        message.identifier,
        info(areas[message.halves], message.expiry_s, **fields),
        sent=message.sent_s,
        sender=agency.name,
        msgType=kind,
        references=" ".join(f"{agency.name},{one},{stamp(0)}" for one in message.cites),
    )


class Templates:
    """Makes held messages, converting only one of each kind for each place."""

    def __init__(self, geocodes):
        self._rules = Rules(geocodes=geocodes)
        self._rows = {}

    def held(self, message):
        held = state.read_message(self._row(message))
        held.key = message.key
        held.identifier = message.identifier
        held.sent_s = message.sent_s
        held.is_update = bool(message.cites) and not held.is_cancel
        held.cites = {message.key_of(one): message.sent_s for one in message.cites}
        (block,) = held.blocks
        changes = {}
        if message.agency.has_vtec:
            changes["vtec_events"] = frozenset([digest(True, "vtec", message.vtec_event)])
        if block.drafts:
            times = {"onset_s": held.sent_s, "effective_time_s": held.sent_s}
            drafts = (replace(one, expiry_s=message.expiry_s, **times) for one in block.drafts)
            changes["drafts"] = tuple(drafts)
            changes["period"] = held.sent_s, message.expiry_s
            changes["wording"] = digest("wording", held.key)
            changes["likeness"] = digest("likeness", held.key)
        held.blocks = (replace(block, **changes),)
        return held

    def _row(self, message):
        name = message.agency.name, message.place, message.halves.indices(2), message.is_ending
        if name not in self._rows:
            template = Message(message.agency, message.place, message.halves, message.is_ending)
            self._rows[name] = state.write_message(
                converted(as_xml(template), self._rules).to_hold()
            )
        return self._rows[name]


@dataclass
class Story:
    """One warning, from its first message to its end."""

    agency: Agency
    number: int
    place: int
    ends_s: float
    ahead_s: int  # from each of its messages to that one's expiry
    is_shrunk: bool = False
    identifiers: list[str] = field(default_factory=list)
    listed: list[Message] = field(default_factory=list)  # those of its last hour
    standing: Message | None = None  # the one that should be in force, for `halves`

    @property
    def halves(self):
        return REST if self.is_shrunk else WHOLE


class Agencies:
    """Keeps `size` warnings in force. One in fifty lasts for ever, and the others for hours."""

    def __init__(self, size):
        self._rng = random.Random(1)
        self._numbers = count(1)
        self._size = size
        places = range(size * 3 // 2 // len(AGENCIES) + 2)
        self._free_places = {agency.name: deque(places) for agency in AGENCIES}
        self.stories = {}
        self.lapsing = []  # stories that a feed which is not complete has just dropped

    def send(self, now):
        """Return the messages of one poll."""
        polls = HOUR_S // POLL_S
        self.lapsing = [one for one in self.lapsing if now < one.standing.expiry_s]
        slots = range(now // POLL_S % polls, self._size, polls)
        return [message for slot in slots for message in self._hourly(slot, now)]

    def listed(self, *, is_complete):
        stories = (one for one in self.stories.values() if one.agency.is_complete == is_complete)
        return [message for story in stories for message in story.listed]

    def _hourly(self, slot, now):
        story = self.stories.get(slot)
        endings = []
        if story and story.ends_s <= now:
            endings = self._end(story, now)
            story = None
        if story is None:
            story = self.stories[slot] = self._begin(slot, now)
        may_shrink = not story.is_shrunk and story.identifiers and story.agency.name != "none"
        if may_shrink and self._rng.random() < 0.03:
            story.listed = self._shrink(story, now)
        else:
            story.listed = [*endings, self._update(story, now)]
        return story.listed

    def _begin(self, slot, now):
        agency = AGENCIES[slot % len(AGENCIES)]
        is_endless = slot // len(AGENCIES) % 50 == 0
        return Story(
            agency=agency,
            number=next(self._numbers),
            place=self._free_places[agency.name].popleft(),
            ends_s=math.inf if is_endless else now + self._rng.randint(2, 24) * HOUR_S,
            ahead_s=self._rng.randint(HOUR_S + POLL_S, 48 * HOUR_S),
        )

    def _update(self, story, now):
        story.standing = self._message(story, story.halves, now, is_ending=False)
        return story.standing

    def _shrink(self, story, now):
        cancel = self._message(story, CALLED_OFF, now - 1, is_ending=True)
        story.is_shrunk = True
        return [cancel, self._update(story, now)] if story.agency.has_vtec else [cancel]

    def _end(self, story, now):
        """Call a warning off, or only stop listing it."""
        agency = story.agency
        self._free_places[agency.name].append(story.place)
        may_leave = agency.is_complete or story.ahead_s < 12 * HOUR_S
        if agency.name == "none" or (may_leave and self._rng.random() < 0.5):
            self.lapsing += [] if agency.is_complete else [story]
            return []
        return [self._message(story, story.halves, now, is_ending=True)]

    def _message(self, story, halves, now, *, is_ending):
        cites = tuple(story.identifiers[story.agency.cites])
        story.identifiers.append(f"urn:oid:2.49.0.1.{story.number}.{len(story.identifiers)}")
        return Message(
            agency=story.agency,
            place=story.place,
            halves=halves,
            is_ending=is_ending,
            warning=story.number,
            identifier=story.identifiers[-1],
            cites=cites,
            sent_s=now,
            expiry_s=now + story.ahead_s,
        )


class Stopwatch:
    """Times steps by name. A garbage collection counts in its step, and as a step of its own."""

    def __init__(self):
        self.total_s = Counter()
        self.longest_s = Counter()
        self._collecting_since = 0

    def run(self, step, work, *arguments, **options):
        started = time.thread_time()
        result = work(*arguments, **options)
        took_s = time.thread_time() - started
        self.total_s[step] += took_s
        self.longest_s[step] = max(self.longest_s[step], took_s)
        return result

    def longest_on_the_loop(self):
        return next(one for one in self.longest_s.most_common() if one[0] not in ON_A_THREAD)

    def note_collection(self, phase, _):
        if phase == "start":
            self._collecting_since = time.thread_time()
        else:
            took_s = time.thread_time() - self._collecting_since
            self.longest_s[COLLECT] = max(self.longest_s[COLLECT], took_s)


class SimulatedGateway:
    """The parts of a gateway, with the time passed in."""

    def __init__(self, folder, geocodes):
        self.watch = Stopwatch()
        self.store = folder / "gateway.db"
        self.archive = Archive()
        self.issuer = Issuer(KEY, None, self.archive, {})
        self.planner = self.issuer.planner
        self.planner.use_geocodes(geocodes)
        self.live = LivePackets(*KEY)
        self._feed = CompleteFeed("complete", self.archive, GONE_AFTER_S)
        self._appeared = {}  # by the identifier of a listed message: its id, and when it came
        state.save(self.store, state.take_everything(self.archive, self.issuer.events))

    def take(self, held, now, *, is_listed):
        self.watch.run("take", self.archive.take, held, now, is_listed=is_listed)
        if is_listed:
            self.watch.run("take", self._feed.note_listed, [held.id], now)
            self._appeared[held.identifier] = held.id, now

    def work(self, listed, now):
        """Do all that follows a poll. `listed` are the messages of the complete feed."""
        run = self.watch.run
        self._appeared = {one.identifier: self._appeared[one.identifier] for one in listed}
        run("follow", self.issuer.follow_the_mesh, Mesh(is_read=True, takes_our_key=True), now)
        run("compare", self._feed.compare, dict(self._appeared.values()), -math.inf, now, now)
        while self._round(now):
            pass
        run("offer", self._offer, now)

    def _round(self, now):
        run = self.watch.run
        families = run("find families", self._changed_families, now)
        for derived in run("derive", self.planner.derive, families):
            run("reconcile", self.planner.reconcile, derived, now)
        due, alerts = run("find what is due", self._due, now)
        packets = run("sign", lambda: [wire.encode(one, ORIGIN) for one in alerts])
        run("note what is signed", self._note_signed, due, alerts, packets)
        changes = run("take changes", state.take_changes, self.archive, self.issuer.events)
        run("save", state.save, self.store, changes)
        return len(due) > len(packets) or self.archive.has_changes

    def _changed_families(self, now):
        return list(islice(self.planner.changed_families(now), FAMILIES_PER_ROUND))

    def _due(self, now):
        due = self.issuer.due(now)
        return due, [self.issuer.next_alert(one, now) for one in due[:SIGNED_PER_ROUND]]

    def _note_signed(self, due, alerts, packets):
        for one, alert, packet in zip(due, alerts, packets, strict=False):
            self.issuer.issued(one, alert, packet)
            summary(packet)  # for the log

    def _offer(self, now):
        events = list(self.issuer.live(now))
        self.live.offer(events)
        self.live.keep_only(events)

    def has_signed(self, message):
        events = self.planner.events.named([name_of(message.key)])
        return any(one.packet and not one.cancelled and not one.changed for one in events)

    def in_force(self, now):
        """Return the message and the ground of each warning that a new relay would be given."""
        packets = [one for one in self.live.by_subject.values() if not peek.is_cancel(one)]
        alerts = [one for one in map(wire.decode, packets) if now < one.expiry_s]
        bases = [Basis.read(one.basis) for one in alerts if now < one.timestamp_s + one.ttl_s]
        return Counter((one.source, one.ground) for one in bases)


def should_be_in_force(agencies, templates, now):
    expected = Counter()
    for story in (*agencies.stories.values(), *agencies.lapsing):
        if now < story.standing.expiry_s:
            (block,) = templates.held(story.standing._replace(halves=story.halves)).blocks
            ground = ground_digest(block.place.parts)
            expected[name_of(story.standing.key), ground] += len(block.drafts)
    return expected


class Cost(NamedTuple):
    memory_mb: float
    store_mb: float
    cpu_s_per_day: float


class Run(NamedTuple):
    cost: Cost
    daily: list[Cost]
    watch: Stopwatch
    messages: int
    refused: int  # new warnings that were not signed in the poll that brought them
    in_force: int
    wrong: int  # warnings that are in force and should not be, or the other way round
    listed: dict[str, list[Message]]  # by feed, at the end


def simulate(folder, days, size):
    """Run a gateway from `days` ago until it has caught up with the real clock."""
    geocodes = Geocodes(write_zones(folder / "zones.json"))
    agencies, templates = Agencies(size), Templates(geocodes)
    simulated = SimulatedGateway(folder, geocodes)
    watch = simulated.watch
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    gc.freeze()
    gc.callbacks.append(watch.note_collection)
    now = started_s = int(time.time() - days * DAY_S)
    daily, messages, refused = [], 0, 0

    def cost():
        store_mb = sum(one.stat().st_size for one in folder.glob("gateway.db*")) / 1e6
        per_day = watch.total_s.total() * DAY_S / (now - started_s)
        return Cost(memory_mb("self", "VmRSS"), store_mb, per_day)

    def poll(sent):
        for message in sent:
            simulated.take(templates.held(message), now, is_listed=message.agency.is_complete)
        simulated.work(agencies.listed(is_complete=True), now)

    while now + POLL_S < time.time():
        poll(sent := agencies.send(now))
        messages += len(sent)
        new = (one for one in sent if one.identifier.endswith(".0"))
        refused += sum(not simulated.has_signed(one) for one in new)
        for _ in range(POLL_S // 60):
            now += 60
            watch.run("forget", simulated.issuer.forget, now)
        if (now - started_s) % DAY_S == 0:
            daily.append(cost())
            print(f"day {len(daily)}: {in_words(daily[-1])}; {holdings(simulated)}", flush=True)
    poll([])  # which withdraws what has just left the complete feed
    found, expected = simulated.in_force(now), should_be_in_force(agencies, templates, now)
    return Run(
        cost=cost(),
        daily=daily,
        watch=watch,
        messages=messages,
        refused=refused + simulated.archive.evicted,
        in_force=found.total(),
        wrong=(found - expected).total() + (expected - found).total(),
        listed={
            "complete": agencies.listed(is_complete=True),
            "other": agencies.listed(is_complete=False),
        },
    )


def in_words(cost):
    memory, store, cpu = cost
    return f"{memory:.1f} MB of memory, {store:.1f} MB of store, {cpu:.1f} s of CPU a day"


def holdings(simulated):
    archive, events = simulated.archive, simulated.planner.events
    return (
        f"{len(archive.messages):,} messages (estimated at {archive.size / 1e6:.1f} MB), "
        f"{len(archive.traces):,} traces, {len(events.by_id):,} events"
    )


def in_a_new_process(folder, days, size):
    """Simulate where no earlier run has used the memory."""
    folder.mkdir()
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return pool.submit(simulate, folder, days, size).result()


def restart(folder, listed):
    """Return a real gateway's CPU time and memory, by when it has sent a new warning.

    It starts on the simulation's store, and its feeds list all that they last did.
    """
    for feed, messages in listed.items():
        (folder / feed).mkdir()
        for message in messages:
            (folder / feed / f"{message.identifier}.xml").write_bytes(as_xml(message))
    (folder / "other/new.xml").write_bytes(cap("new", info(event="New"), sent=time.time()))
    feeds = [
        {"name": one, "folder": str(folder / one), "complete": one == "complete", "interval_s": 1}
        for one in listed
    ]
    with Lab(folder) as lab:
        relay = lab.socket()
        convert = {"geocodes": str(folder / "zones.json")}
        daemon = gateway(lab, [relay], *feeds, state_dir=str(folder), convert=convert).launch()
        while wire.decode(relay.take()[0]).hazard_name != "New":
            pass
        return cpu_s(daemon.process.pid), memory_mb(daemon.process.pid)


def check(is_met, words):
    print(f"{'pass' if is_met else 'FAIL'}: {words}", flush=True)
    return is_met


def check_the_month(folder, days, size):
    run = in_a_new_process(folder, days, size)
    print(f"{run.messages:,} messages in {days:g} days: {in_words(run.cost)}")
    for step, longest_s in run.watch.longest_s.most_common():
        where = " (on a thread)" if step in ON_A_THREAD else ""
        in_all = "" if step == COLLECT else f", {run.watch.total_s[step]:.1f} s in all"
        print(f"  {step}{where}: at most {longest_s:.3f} s{in_all}")
    step, longest_s = run.watch.longest_on_the_loop()
    start_s, start_mb = restart(folder, run.listed)
    memory, store, _ = run.cost
    results = [
        check(not run.wrong, f"{run.in_force} warnings are in force, and {run.wrong} are wrong"),
        check(not run.refused, f"{run.refused} new warnings were refused"),
        check(memory < 200, f"{memory:.1f} MB of memory, of 200"),
        check(store < 100, f"{store:.1f} MB of store, of 100"),
        check(start_s < 5, f"{start_s:.2f} s of 5 from a start to a warning, in {start_mb:.0f} MB"),
        check(longest_s < 0.25, f"{longest_s:.3f} s of 0.25 on the loop, to {step}"),
    ]
    if days > 10:
        for name, last, tenth in zip(("memory", "store"), run.cost, run.daily[9], strict=False):
            results.append(check(last <= tenth, f"the {name} is {last / tenth:.3f} of day 10's"))
    return results


def check_ten_times(folder, size):
    usual = in_a_new_process(folder / "usual", SHORT_RUN_DAYS, size)
    large = in_a_new_process(folder / "large", SHORT_RUN_DAYS, 10 * size)
    print(f"{size:,} for {24 * SHORT_RUN_DAYS:g} hours: {in_words(usual.cost)}")
    print(f"{10 * size:,} for as long: {in_words(large.cost)}")
    step, longest_s = large.watch.longest_on_the_loop()
    print(f"  its longest step on the loop: {longest_s:.3f} s, to {step}")
    results = [
        check(not (large.wrong or large.refused), "ten times the size has the right warnings")
    ]
    for name, more, less in zip(("memory", "store", "CPU"), large.cost, usual.cost, strict=True):
        words = f"ten times the size takes {more / less:.2f} times the {name}"
        results.append(check(more <= 10 * less, words))
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("days", nargs="?", type=float, default=30)
    parser.add_argument("size", nargs="?", type=int, default=600)
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        results = check_the_month(Path(scratch) / "month", options.days, options.size)
        results += check_ten_times(Path(scratch), options.size)
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
