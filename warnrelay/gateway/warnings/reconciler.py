"""Plans the updates, starts and endings that bring one family's events in line with its messages.

It changes nothing itself. docs/warnings.md gives its rules for events that a twin has signed.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from warnrelay.cap.areas.places import ground_digest
from warnrelay.cap.held import name_of
from warnrelay.gateway.warnings.desired import Desired, FamilyResult
from warnrelay.gateway.warnings.endings import reason_for, takers_of
from warnrelay.gateway.warnings.event import Event
from warnrelay.gateway.warnings.observed import Observed
from warnrelay.gateway.warnings.overlap import area_of, is_contradicted, share_inside, touches
from warnrelay.gateway.warnings.pairing import continues, is_escalation, pair
from warnrelay.wire.basis import MAX_RELATED, Basis, Mark, Reason

OUT_AFTER_S = 5  # by when a home has an event and its details
LAG_S = 60  # by which a twin's feed may be ahead of ours
_MOST = 0.5  # of an area
_MOST_BETWEEN = 2  # messages before an ending that its basis names, for a twin that lags


class CarryAction(NamedTuple):
    """A step of a plan: have an event carry an alert."""

    desired: Desired
    event: Event | None  # None starts one
    basis: Basis | None  # None leaves the event as it is


class EndAction(NamedTuple):
    """A step of a plan: end an event."""

    event: Event
    basis: Basis  # with the reason
    heirs: list[Desired]  # whose events are to REPLACE it, which makes a CANCEL needless


@dataclass(slots=True)
class Plan:
    carried: dict[Desired, CarryAction] = field(default_factory=dict)
    ended: list[EndAction] = field(default_factory=list)
    ended_of_previous_key: list[EndAction] = field(default_factory=list)
    is_waiting: bool = False  # time alone may change it


@dataclass(kw_only=True)
class Reconciler:
    """Plans the changes to one family's events."""

    result: FamilyResult
    events: list[Observed]
    previous: list[Observed]  # its events under the previous key
    all_events: Iterable[Event]  # of every family
    now: int
    feed_time_s: int  # by which to judge what has expired
    started_s: int  # when the gateway started
    horizon_s: int  # what lapsed before then needs no event
    key_taken_s: int | None  # since when the relays have accepted the present key, if they do
    _plan: Plan = field(default_factory=Plan)

    def plan(self) -> Plan:
        plan = self._plan
        open_events = [one for one in self.events if not one.event.is_closed]
        desired = [
            one
            for one in self.result.desired
            if not (one.draft.is_all_clear and self._would_mislead(one))
        ]
        chosen = pair(desired, open_events)
        for one in desired:
            if event := chosen.get(one):
                plan.carried[one] = CarryAction(one, event.event, _updated_basis(one, event))
            elif self._may_start(one):
                plan.carried[one] = CarryAction(one, None, self._first_basis(one))
        paired = set(chosen.values())
        for event in open_events:
            if event not in paired and (ending := self._ending(event)):
                plan.ended.append(ending._replace(heirs=self._heirs(event, ending.basis.reason)))
        for event in self.previous:
            if event.event.is_in_force(self.feed_time_s) and (ending := self._handover(event)):
                plan.ended_of_previous_key.append(ending)
        return plan

    def _would_mislead(self, all_clear: Desired) -> bool:
        """Whether to withhold an all clear, which would reach a warned place or come late."""
        own = [
            one.event
            for one in self.events
            if one.event.draft.is_all_clear and one.basis.source == all_clear.source.name
        ]
        if any(not one.is_closed for one in own):
            return False  # it is out already
        if any(one.basis and one.basis.reason.goes_on for one in own):
            return True  # it has been withdrawn
        time_s = self.feed_time_s
        judged = {one.event for one in self.events if one.fates or one.takers}
        others = (one for one in self.all_events if one not in judged)
        signed_since = (
            one.event
            for one in self.events
            if one.event.packet and not one.is_before(all_clear.source)
        )
        warnings = [one.draft for one in self.result.desired if time_s < one.draft.expiry_s]
        warnings += [one.draft for one in others if one.is_in_force(time_s)]
        warnings += [one.draft for one in signed_since]
        return is_contradicted(all_clear.draft, warnings)

    def _may_start(self, desired: Desired) -> bool:
        """Whether to start an event for a warning: not if it is long over, or a twin has it."""
        if desired.draft.expiry_s < self.horizon_s:
            return False
        endings = [
            one
            for one in self.previous
            if one.event.is_closed and not one.basis.reason.goes_on and _gives(one, desired)
        ]
        name = desired.source.name
        for event in (*self.events, *endings):
            if event.is_ahead and (name in event.event.names or _gives(event, desired)):
                return False
            if event.event.is_closed and self._anothers_ending_stands(event, desired):
                return False
        return True

    def _anothers_ending_stands(self, ending: Observed, desired: Desired) -> bool:
        event, basis, source = ending.event, ending.basis, desired.source
        if event.is_ours or basis.source != source.name or ending.is_before(source):
            return False
        if not _gives(ending, desired):
            return False
        if basis.is_by_hand or (event.is_handed_over and event.heard_s >= self.started_s):
            return True
        if basis.reason.goes_on:
            return False
        is_vouched_for = source.vouched_s >= event.heard_s + LAG_S
        self._plan.is_waiting |= bool(source.listed_by) and not is_vouched_for
        return not is_vouched_for

    def _first_basis(self, desired: Desired) -> Basis:
        """Return a new event's basis, with the newest message of any ending that it overrules."""
        basis = basis_of(desired)
        its_events = [one for one in self.events if one.basis.source == basis.source]
        for event in sorted(its_events, key=lambda one: one.basis.sent_s):
            if not event.is_before(desired.newest):
                basis = replace(basis, newest=event.basis.newest, sent_s=event.basis.sent_s)
        return basis

    def _ending(self, event: Observed) -> EndAction | None:
        """Return how to end an event that carries nothing, or None if there is no evidence."""
        is_ours_to_end = not event.event.packet or event.event.cancelled
        if not (event.takers or event.has_own_change or is_ours_to_end):
            return None
        basis = event.basis
        if event.takers or not event.event.cancelled:
            basis = replace(basis, reason=reason_for(event, self.result))
        return EndAction(event.event, _with_takers(basis, event), heirs=[])

    def _heirs(self, event: Observed, reason: Reason) -> list[Desired]:
        """Return the warnings whose events must REPLACE this one, for receivers to link them."""
        heirs = []
        takers = {*takers_of(event), *event.fates}  # its own message may have been edited
        for desired, carrier, basis in self._plan.carried.values():
            if reason is not Reason.UPGRADED and desired.fate not in takers:
                continue
            if desired.draft.is_all_clear or not touches(desired.draft, event.event.draft):
                continue
            if reason is Reason.UPGRADED and _may_be_its_upgrade(desired, event):
                heirs.append(desired)
            elif desired.fate in takers:
                names = basis.names if basis else carrier.names if carrier else set()
                is_another_kind = carrier is None and not event.is_of_kind(desired)
                is_a_stranger = is_another_kind or names.isdisjoint(event.basis.names)
                if is_a_stranger or is_escalation(desired, event):
                    heirs.append(desired)
        return heirs

    def _handover(self, event: Observed) -> EndAction | None:
        """Return how to end an event of the previous key, once ours has taken its warning over."""
        if event.is_ahead:
            return self._ending(event)
        heirs = [
            one
            for one in self.result.desired
            if continues(one, event) and touches(one.draft, event.event.draft)
        ]
        carried = [self._plan.carried[one] for one in heirs if one in self._plan.carried]
        if not carried:
            return self._ending(event)
        if all(one.event and not one.basis and self._is_out(one.event) for one in carried):
            basis = replace(event.basis, reason=Reason.NEW_KEY)
            return EndAction(event.event, _with_takers(basis, event), heirs=[])
        self._plan.is_waiting = True
        return None

    def _is_out(self, event: Event) -> bool:
        """Whether homes have had time to hear of an event under the present key."""
        if self.key_taken_s is None or not event.packet or event.changed:
            return False
        signed_s = event.issued_s if event.is_ours else event.heard_s
        return self.now - max(self.key_taken_s, signed_s) >= OUT_AFTER_S


def basis_of(desired: Desired, earlier: Iterable[bytes] = ()) -> Basis:
    """Return an alert's basis. `earlier` are further messages to name, if there is room."""
    source, block = desired.source, desired.block
    newest, sent_s = desired.newest.stamp
    cited = list(map(name_of, source.cites))
    topics = list(map(name_of, sorted(block.vtec_going_on or block.incidents)))
    names = [*topics[:1], *cited[:1], *cited[-1:], *earlier, *reversed(desired.fate.superseded)]
    related = dict.fromkeys(one for one in names if one not in (source.name, newest))
    return Basis(
        newest=newest,
        sent_s=sent_s,
        source=source.name,
        ground=ground_digest(desired.fate.left),
        level=block.level,
        kind=block.kind,
        marks=Mark(block.marks | Mark.PART_CALLED_OFF * desired.is_partly_called_off),
        related=tuple(related)[:MAX_RELATED],
    )


def _updated_basis(desired: Desired, observed: Observed) -> Basis | None:
    """Return the basis with which to sign an event anew, or None to leave it as it is."""
    event, before = observed.event, observed.basis
    is_the_same = event.draft == desired.draft and before.source == desired.source.name
    if is_the_same and not event.cancelled:
        return None
    basis = basis_of(desired, earlier=[before.source, *reversed(event.earlier_sources[-1:])])
    if observed.is_before(desired.newest):
        return basis
    is_extended = desired.draft.expiry_s > event.draft.expiry_s
    may_change = observed.has_own_change and (is_extended or not observed.is_ahead)
    is_unsigned = not event.packet or (event.cancelled and not observed.is_ahead)
    if not (may_change or is_unsigned):
        return None
    # An event's newest message never goes back, or twins could answer each other for ever.
    return replace(basis, newest=before.newest, sent_s=before.sent_s)


def _with_takers(basis: Basis, event: Observed) -> Basis:
    """Name in a basis the last messages that led to an ending."""
    messages = sorted({one.message for one in takers_of(event)}, key=lambda one: one.order)
    if not messages:
        return basis
    between = [one.name for one in messages[:-1]][-_MOST_BETWEEN:]
    related = dict.fromkeys([*basis.related[: MAX_RELATED - len(between)], *between])
    newest, sent_s = messages[-1].stamp
    return replace(basis, newest=newest, sent_s=sent_s, related=tuple(related))


def _gives(event: Observed, desired: Desired) -> bool:
    """Whether an event warns, or warned, of an alert's kind in most of that alert's area."""
    is_its_kind = event.is_of_kind(desired)
    return is_its_kind and share_inside(desired.draft, [area_of(event.event.draft)]) >= _MOST


def _may_be_its_upgrade(desired: Desired, event: Observed) -> bool:
    """Whether a warning may be the one that VTEC's `UPG` means, which it never names."""
    old, new = event.event.draft, desired.draft
    minors = {old.hazard_minor, new.hazard_minor} - {0}
    is_its_danger = old.hazard_major == new.hazard_major and len(minors) <= 1
    is_another = event.basis.names.isdisjoint(map(name_of, desired.block.vtec_events))
    return is_its_danger and is_another and desired.block.level >= event.basis.level
