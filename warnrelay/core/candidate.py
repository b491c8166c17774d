"""One verified alert on its way through the rules for replay, time and area (§8, §10).

This runs for every valid alert, so it reads the clock once and builds few objects.
"""

from dataclasses import dataclass

from warnrelay.core import geo
from warnrelay.core.clock import TOLERANCE_S, Clock
from warnrelay.core.events.event import Event, with_newest
from warnrelay.core.events.held import KeyEvents
from warnrelay.core.events.version import HORIZON_S, MAX_LIFE_S, Version, read_version
from warnrelay.core.verdict import ALERT, Outgoing, Reason, Remark, priority_of
from warnrelay.wire import peek


@dataclass(slots=True)
class Arrival:
    """How an alert came."""

    at: int  # running time
    asked: bool  # we fetched it while catching up, so expiry bounds it and not its TTL


class Candidate:
    """The facts about one alert, and the pipeline's steps as questions about them."""

    reason: Reason | None = None  # these three are what `judge_time_and_area` finds
    timely = False
    flood = False

    def __init__(
        self, key: KeyEvents, version: Version, arrival: Arrival, clock: Clock, now: float
    ) -> None:
        self.key = key
        self.version = version
        self.arrival = arrival
        self.now = now
        self.held = key.events.get(version.event_id)
        self.time_s = clock.reading(key.timeline, now)
        self._clock = clock
        self._waited_s = clock.running(now) - arrival.at  # above 0 when it is judged again

    def is_from_an_earlier_use(self) -> bool:
        """A replay from long ago must not overwrite the event that now has its id."""
        if self.held is None or self.version.seq < self.held.seq:
            return False
        return self._are_two_events(self.version, read_version(self.held.packet))

    def starts_a_later_use(self) -> bool:
        """Holding an ending for a month must not block its id for that long."""
        if self.held is None or self.version.seq > self.held.seq:
            return False
        if self.version.timestamp_s < self.held.live_until:
            return False
        return self._are_two_events(read_version(self.held.packet), self.version)

    def learn_the_time(self) -> None:
        version = self.version
        wall_at_arrival = self.now - self._waited_s
        self._clock.observe(version, self.key.timeline, self.now, wall_at_arrival)
        self.time_s = self._clock.reading(self.key.timeline, self.now)
        is_stale = wall_at_arrival >= version.live_until and not self.arrival.asked
        if is_stale and not peek.is_cancel(version.packet):
            self._clock.too_late(version.timestamp_s, self.now)

    def far_from_now(self) -> Reason | None:
        """Such an alert is not recorded, since it could block its event's real versions."""
        timestamp_s = self.version.timestamp_s
        if timestamp_s > self.now and self._clock.too_far_ahead(timestamp_s, self.now):
            return Reason.FUTURE
        is_ancient = self.time_s - timestamp_s > MAX_LIFE_S and self.now - timestamp_s > MAX_LIFE_S
        if is_ancient and self._clock.usable(self.now):
            return Reason.EXPIRED
        return None

    def came_in_time(self) -> bool:
        return self.arrival.asked or self.time_s - self._waited_s < self.version.live_until

    def judge_time_and_area(self, here: geo.Location | None) -> None:
        version = self.version
        # §10.1, by whichever reading is kinder: doubt of our clock must not stop an alert (§10.4).
        within_ttl = self.time_s < version.live_until or self.now < version.live_until
        self.flood = within_ttl or not self._clock.usable(self.now)
        self.timely = self.came_in_time()
        if (self.held or version.replaces) and self._follows_an_accepted_event():
            return
        if not self.flood and not (self.timely and version.could_be_in_force(self.time_s)):
            self.reason = Reason.EXPIRED
        elif here and not geo.should_carry(here, version.packet):  # §10.2
            self.reason = Reason.OUT_OF_AREA

    def event(self) -> Event:
        """What to hold, with this as the newest version."""
        arrived_at = self.arrival.at
        time_at_arrival_s = self._clock.surely_come(self.version.timestamp_s, arrived_at, self.now)
        return with_newest(
            self.held,
            self.version,
            arrived_at=arrived_at,
            time_at_arrival_s=time_at_arrival_s,
            timely=self.timely,
            accepted=self.reason is None,
        )

    def outgoing(self, event: Event) -> Outgoing:
        version = self.version
        priority = priority_of(version.packet)
        subject = version.origin_key_id << 32 | version.event_id
        late = self.time_s >= event.live_until
        return Outgoing(
            version.packet, ALERT, priority, version.origin_key_id, subject, late, event.arrived_at
        )

    def remark(self) -> Remark | None:
        """Why an accepted alert will warn nobody, when its origin cannot have meant that."""
        version = self.version
        if peek.is_cancel(version.packet):
            return None
        if not self.timely:
            return Remark.BEHIND_TIMELINE
        replacement = self.key.replaced and self.key.replacement(version)
        if replacement and version.timestamp_s + HORIZON_S > replacement.covers_until:
            return Remark.ALREADY_REPLACED
        if not self.held and self.time_s >= version.lapses_s:
            return Remark.TOO_OLD
        return None

    def _follows_an_accepted_event(self) -> bool:
        """§10.4: a later version, or a REPLACES, goes wherever the event that it follows went."""
        earlier = self.key.replaced_by(self.version)
        if self.held:
            earlier.append(self.held)
        self.timely = self.timely or any(event.timely for event in earlier)
        followed = [event for event in earlier if event.accepted]
        if not followed:
            return False
        is_live = any(self.time_s < event.live_until for event in followed)
        is_new_datagram = not self.arrival.asked and not self._waited_s
        self.flood = self.flood or is_live or is_new_datagram
        return True

    def _are_two_events(self, old: Version, new: Version) -> bool:
        """Whether `old` was long over when `new` took its id, so that their seqs are unrelated."""
        long_before = old.timestamp_s + HORIZON_S < min(new.timestamp_s, self.time_s)
        not_ahead = new.timestamp_s <= self.time_s + TOLERANCE_S
        return long_before and not_ahead and not old.could_be_in_force(new.timestamp_s)
