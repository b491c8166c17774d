"""Carries out the reconciler's plans, one family at a time, and lists what is due to be signed."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import inf

from warnrelay.cap.areas.geocodes import Geocodes
from warnrelay.cap.held import digest
from warnrelay.core.pressing import SEVERITY_RANKS
from warnrelay.gateway.warnings import retention
from warnrelay.gateway.warnings.archive import Archive, Family
from warnrelay.gateway.warnings.cancel_problems import CancelProblem, cancel_problem
from warnrelay.gateway.warnings.desired import Desired, FamilyResult, clear_caches, result_of
from warnrelay.gateway.warnings.event import RENEW_S, Event
from warnrelay.gateway.warnings.events import Events
from warnrelay.gateway.warnings.observed import Observer
from warnrelay.gateway.warnings.overlap import is_contradicted
from warnrelay.gateway.warnings.reconciler import CarryAction, EndAction, Plan, Reconciler
from warnrelay.wire import Flag
from warnrelay.wire.basis import Basis, Reason

LOOK_AGAIN_S = 2
UPGRADE_WAIT_S = 150  # for the graver warning, if it comes in a later poll than the ending


class Planner:
    """Gives each warning that stands an event, and ends the events that are over."""

    def __init__(self, archive: Archive | None = None, events: Events | None = None) -> None:
        self.archive = archive or Archive()
        self.events = events or Events()
        self.previous = Events()  # under the key before
        self.geocodes = Geocodes()
        # While the mesh is known: what, with a message, decides a new event's id, so twins agree.
        self.id_seed: bytes | None = None
        self.key_taken_s: int | None = None  # see `Reconciler`
        self._cancel_problems: dict[str, CancelProblem] = {}  # by a message's id
        self._waiting: set[bytes] = set()  # a link of each family that is to be looked at again
        self._started_s: int | None = None
        self._looked_again_s = -inf

    def adopt(self, packet: bytes, events: Events, now: int) -> None:
        """Take a verified packet that a relay holds, as one of `events`."""
        if event := events.adopt(packet, now, self.archive.feed_time_s(now)):
            replaced = filter(None, map(events.by_id.get, event.replaces))
            self.archive.note_changed(name for one in (event, *replaced) for name in one.names)

    def changed_families(self, now: int) -> Iterator[Family]:
        if abs(now - self._looked_again_s) >= LOOK_AGAIN_S:
            self._looked_again_s = now
            self.archive.note_changed(self._waiting)
        return self.archive.changed_families()

    def use_geocodes(self, geocodes: Geocodes) -> None:
        if geocodes is not self.geocodes:
            self.geocodes = geocodes
            clear_caches()  # or they would keep the old tables in memory

    def derive(self, families: Iterable[Family]) -> list[FamilyResult]:
        """Work out what each family leaves standing. This may be slow, and suits any thread."""
        return all_clears_last(result_of(one, self.geocodes) for one in families)

    def reconcile(self, result: FamilyResult, now: int) -> list[Event]:
        """Bring one family's events in line with its messages, and return those that change."""
        touched = self._reconcile(result, now)
        retention.tidy(self.archive, result.fates, now)
        return touched + self._withdraw_all_clears(touched, self.archive.feed_time_s(now))

    def settle(self, now: int) -> list[Event]:
        """Reconcile every family that has changed, in one step."""
        derived = self.derive(self.changed_families(now))
        return list(dict.fromkeys(event for one in derived for event in self.reconcile(one, now)))

    def due(self, now: int) -> list[Event]:
        """Return the events to sign: URGENT and grave ones first, and endings last."""
        time_s = self.archive.feed_time_s(now)
        due = [event for event in self.events if event.is_due(now, time_s)]
        return sorted(due, key=lambda one: (one.cancelled, not one.is_urgent(now), -_gravity(one)))

    def unmatched(self, now: int) -> Iterator[Event]:
        """Yield the real events in force whose messages we lack. They are left alone."""
        time_s = self.archive.feed_time_s(now)
        for event in self.events:
            is_matched = event.basis and self.archive.holds(event.basis.source)
            if not is_matched and event.is_in_force(time_s) and not event.draft.flags & Flag.TEST:
                yield event

    def cancel_problems(self, now: int) -> list[str]:
        time_s = self.archive.feed_time_s(now)
        return [one.words for one in self._cancel_problems.values() if time_s < one.until_s]

    def horizon_s(self, now: int) -> int:
        """Return the time before which a lapsed event can be forgotten, even by a wrong clock."""
        return self.archive.sure_time_s(now) - RENEW_S

    def forget(self, now: int) -> None:
        """Drop the events that are long over, and have old messages tidied."""
        self.events.forget(self.horizon_s(now), self.archive.holds)
        self.archive.note_changed(retention.overdue(self.archive, now))
        self.archive.drop_old_traces(self.horizon_s(now))
        held = self.archive.messages
        self._cancel_problems = {
            its_id: one for its_id, one in self._cancel_problems.items() if its_id in held
        }

    def _reconcile(self, result: FamilyResult, now: int) -> list[Event]:
        family = result.family
        if self._started_s is None:
            self._started_s = now
        observer = Observer(result, self.archive, self.geocodes)
        events = observer.observe(self.events.named(family.links))
        previous = observer.observe(self.previous.named(family.links))
        plan = Reconciler(
            result=result,
            events=events,
            previous=previous,
            now=now,
            feed_time_s=self.archive.feed_time_s(now),
            started_s=self._started_s,
            horizon_s=self.horizon_s(now),
            all_events=self.events,
            key_taken_s=self.key_taken_s,
        ).plan()
        touched = self._carry_out(plan, now)
        _note_compared(self.events, [*touched, *(one.event for one in events)], observer)
        _note_compared(self.previous, [one.event for one in previous], observer)
        self._note_cancel_problems(result)
        self._waiting -= family.links
        if plan.is_waiting:
            self._waiting.add(min(family.messages, key=lambda one: one.order).name)
        return touched

    def _carry_out(self, plan: Plan, now: int) -> list[Event]:
        carriers = {desired: self._carry(one) for desired, one in plan.carried.items()}
        touched = [carriers[desired] for desired, one in plan.carried.items() if one.basis]
        for ending in plan.ended:
            if ending.event.packet:
                touched += self._end(ending, [carriers[one] for one in ending.heirs], now)
            else:
                self.events.remove(ending.event)
        for event, basis, _ in plan.ended_of_previous_key:
            event.cancel(basis)
            self.previous.note(event)
        return list(dict.fromkeys(touched))

    def _carry(self, carry: CarryAction) -> Event:
        desired, event, basis = carry
        if event is None:
            event = self._new_event(desired, basis)
        if basis:
            event.rebase(basis)
            event.draft = desired.draft
            event.cancelled = False
            event.changed = True
            event.not_before_s = 0
        has_its_details = event.draft.details_id == desired.draft.details_id
        if basis or (has_its_details and event.details != desired.details):
            event.details = desired.details
            self.events.note(event)
        return event

    def _end(self, ending: EndAction, heirs: list[Event], now: int) -> list[Event]:
        event, basis, _ = ending
        touched = [one for one in heirs if event.event_id not in one.replaces]
        for heir in touched:
            heir.replaces.append(event.event_id)
            if heir.basis and basis.sent_s > heir.basis.sent_s:
                heir.basis = replace(heir.basis, newest=basis.newest, sent_s=basis.sent_s)
            heir.changed = True
            self.events.note(heir)
        if not event.cancelled:
            may_be_replaced = heirs or basis.reason is Reason.UPGRADED
            event.not_before_s = now + UPGRADE_WAIT_S if may_be_replaced else 0
            event.cancel(basis)
            self.events.note(event)
            touched.append(event)
        return touched

    def _withdraw_all_clears(self, changed: list[Event], time_s: int) -> list[Event]:
        """End and return the all clears that new warnings contradict, or a newcomer gets both."""
        warnings = [one.draft for one in changed if one.is_in_force(time_s)]
        all_clears = sorted(self.events.all_clears) if warnings else []
        withdrawn = []
        for event in (self.events.by_id[one] for one in all_clears):
            if event.basis and event.is_in_force(time_s) and is_contradicted(event.draft, warnings):
                event.cancel(replace(event.basis, reason=Reason.CONTINUED))
                event.changed = bool(event.packet)
                self.events.note(event)
                withdrawn.append(event)
        return withdrawn

    def _new_event(self, desired: Desired, basis: Basis | None) -> Event:
        """Start an event. With no mesh known its id is random, since a relay may hold any other."""
        draft = desired.draft
        facts = digest(
            desired.source.id, *draft.hazard_codes, draft.expiry_s, basis and basis.ground
        )
        seed = b"" if self.id_seed is None else self.id_seed + facts.encode()
        return Event(event_id=self.events.free_id(seed), draft=draft, basis=basis)

    def _note_cancel_problems(self, result: FamilyResult) -> None:
        family = result.family
        for message in family.messages:
            if not message.is_settled:
                self._cancel_problems.pop(message.id, None)
        if all(one.block.drafts and not one.spared for one in result.fates):
            return
        events = (*self.events.named(family.links), *self.previous.named(family.links))
        named = {name for event in events for name in event.names}
        for fate in result.fates:
            if problem := cancel_problem(fate, self.archive, named):
                self._cancel_problems[fate.message.id] = problem


def _gravity(event: Event) -> int:
    return SEVERITY_RANKS.get(event.draft.severity, 0)


def all_clears_last(results: Iterable[FamilyResult]) -> list[FamilyResult]:
    """Order results for reconciling, since an all clear must not contradict others' warnings."""
    return sorted(results, key=lambda result: any(one.draft.is_all_clear for one in result.desired))


def _note_compared(holder: Events, events: Iterable[Event], observer: Observer) -> None:
    """Remember what we derive from each event's message, so that we can tell when it changes."""
    for event in events:
        derived = event.basis and observer.digests.get(event.basis.source)
        if derived and derived != event.last_desired and event in holder:
            event.last_desired = derived
            holder.unsaved.add(event.event_id)
