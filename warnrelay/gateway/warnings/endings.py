"""Chooses the reason that an event's CANCEL gives. Only an agency can *cancel* a warning."""

from warnrelay.cap.held import Block
from warnrelay.gateway.warnings.desired import FamilyResult
from warnrelay.gateway.warnings.observed import Observed
from warnrelay.gateway.warnings.overlap import touches
from warnrelay.gateway.warnings.supersession import Fate
from warnrelay.wire.basis import Reason

# Where its places end for different reasons, an event gives the one that reassures the least.
_PRECEDENCE = (
    Reason.UPGRADED,
    Reason.CONTINUED,
    Reason.BELOW_THRESHOLD,
    Reason.UNLISTED,
    Reason.EXPIRED,
    Reason.CANCELLED,
)


def takers_of(event: Observed) -> list[Fate]:
    """Return the later blocks that superseded an event, directly or through each other."""
    found = dict.fromkeys(event.takers)
    waiting = list(found)
    for fate in waiting:
        further = [one for one in fate.takers if one not in found]
        found.update(dict.fromkeys(further))
        waiting += further
    return list(found)


def reason_for(event: Observed, result: FamilyResult) -> Reason:
    """Return why an event is over, when no desired alert continues it."""
    takers = takers_of(event)
    reasons = {_of_taker(one, event) for one in takers}
    reasons.update(_of_warning(one) for one in (*event.fates, *takers))
    if not event.fates and not takers:  # its own message may now be withheld
        blocks = (one.block for one in result.fates if one.message.name == event.basis.source)
        reasons.update(block.ending for block in blocks if not block.drafts)
    own = set(event.fates)
    related = own.union(takers)
    successors = [
        one for one in result.desired if one.fate in related or not own.isdisjoint(one.translations)
    ]
    for one in successors:
        if not one.draft.is_all_clear and touches(one.draft, event.event.draft):
            reasons.add(Reason.CONTINUED if event.is_of_kind(one) else Reason.UNLISTED)
    return next((one for one in _PRECEDENCE if one in reasons), Reason.UNLISTED)


def _of_taker(fate: Fate, event: Observed) -> Reason | None:
    """Return the reason that a block gives for what it supersedes, if it is no warning itself."""
    block = fate.block
    if block.is_a_warning:
        return None
    if not fate.message.is_cancel and _speaks_of_another(block, event):
        return Reason.UNLISTED
    return Reason.CANCELLED if block.drafts else block.ending


def _speaks_of_another(block: Block, event: Observed) -> bool:
    """Whether an update's block is about another danger, or is over before the event starts."""
    draft = event.event.draft
    hazard = draft.hazard_codes
    if block.is_of_kind(event.basis.kind, hazard):
        return not block.drafts and block.period is not None and block.period[1] <= draft.onset_s
    if block.vtec_events or block.hazard is None:
        return False
    _, minor = block.hazard
    return bool(minor) and block.hazard != hazard


def _of_warning(fate: Fate) -> Reason | None:
    """Return why a warning is over, if it ran out or was withdrawn."""
    if not fate.block.is_a_warning:
        return None
    if fate.has_run_out:
        return Reason.EXPIRED
    return Reason.UNLISTED if fate.left and fate.is_withdrawn else None
