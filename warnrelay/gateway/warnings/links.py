"""Decides whether a later message is about the same warning as an earlier one.

docs/warnings.md lists the links.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from warnrelay.cap.areas.nearness import may_overlap
from warnrelay.cap.held import Block, HeldMessage
from warnrelay.gateway.warnings.overlap import touches
from warnrelay.wire import Severity
from warnrelay.wire.basis import is_a_graver_level

_ONE_ISSUE_S = 600  # between a message and its translation


@dataclass(slots=True, eq=False)
class MessageBlock:
    """One block, with the message that holds it."""

    message: HeldMessage
    block: Block


def references(new: HeldMessage, old: HeldMessage) -> bool:
    """Whether a message cites another, or reuses its identifier."""
    if new.key == old.key:
        return new.order > old.order and (new.is_cancel or new.sent_s > old.sent_s)
    is_circular = new.key in old.cites and new.order < old.order
    return new.cites.get(old.key, -1) >= old.sent_s and not is_circular


def is_linked(
    new: MessageBlock,
    old: MessageBlock,
    *,
    descends: bool,
    cited: Sequence[MessageBlock] = (),
    neighbours: Sequence[Block] = (),
) -> bool:
    """Whether a block supersedes an earlier warning, in the places that the block names.

    `descends` means that its message references the warning's, directly or through others.
    `cited` are the blocks of the messages that it references itself. For a Cancel, `neighbours`
    are the warning's, from `neighbours_of`.
    """
    if _is_about_other_vtec_events(new.block, old.block, cited):
        return False
    if new.message.sent_s > old.message.sent_s and _shares_a_topic(new.block, old.block):
        return True
    if descends and _cancels_a_neighbour(new.block, old.block, neighbours):
        return False
    is_same_kind = _is_of_kind(new, cited, old.block)
    if descends:
        return is_same_kind or _reaches_other_kinds(new, cited, old)
    if not is_same_kind:
        return False
    return new.message.key in old.message.reissued_as or _is_a_sibling(new, old)


def neighbours_of(warning: MessageBlock) -> list[Block]:
    """Return the warnings of a warning's message that have its kind and area."""
    ours = warning.block
    warnings = (one for one in warning.message.blocks if one.drafts)
    return [one for one in warnings if (one.kind, one.area) == (ours.kind, ours.area)]


def may_follow_unreferenced(new: MessageBlock, old: MessageBlock) -> bool:
    """Whether a block repeats a warning, or updates or cancels it without saying which."""
    later, earlier = new.message, old.message
    is_alike = later.sender == earlier.sender and new.block.area == old.block.area
    if not (is_alike and new.block.shares_kind_with(old.block)):
        return False
    if _names_another(new.block, old.block) or not new.block.shares_time_with(old.block):
        return False
    if _is_about_other_vtec_events(new.block, old.block, cited=()):
        return False
    if repeats(new.block, old.block) and not later.is_cancel:
        return True
    is_a_sequel = later.is_cancel or (later.is_update and later.sent_s > earlier.sent_s)
    return is_a_sequel and not later.cites


def repeats(new: Block, old: Block) -> bool:
    return bool(new.wording) and new.wording == old.wording


def translates(one: MessageBlock, other: MessageBlock) -> bool:
    """Whether blocks of two messages of about one time say the same in different languages."""
    is_alike = bool(one.block.likeness) and one.block.likeness == other.block.likeness
    is_another_language = one.block.language != other.block.language
    return is_alike and is_another_language and are_of_one_issue(one.message, other.message)


def are_of_one_issue(one: HeldMessage, other: HeldMessage) -> bool:
    """Whether two messages were sent closely enough for one to translate the other."""
    return one is not other and abs(one.sent_s - other.sent_s) <= _ONE_ISSUE_S


def is_upgrade(new: Block, old: Block) -> bool:
    """Whether a warning is graver than another of its kind, on ground that they share."""
    if new.vtec_events or old.vtec_events:
        is_graver = is_a_graver_level(new.level, old.level)
    else:
        is_graver = _gravity(new) > _gravity(old)
    if not is_graver or not new.shares_time_with(old) or not may_overlap(new.place, old.place):
        return False
    return any(touches(ours, theirs) for ours in new.drafts for theirs in old.drafts)


def is_reissue(new: Block, old: Block) -> bool:
    """Whether a warning has the area of another of its kind, and some of its time."""
    has_its_place = new.area == old.area and new.shares_time_with(old)
    return has_its_place and not _names_another(new, old)


def _gravity(block: Block) -> tuple[int, int]:
    draft = block.drafts[0]
    is_rated = not draft.is_all_clear and draft.severity != Severity.UNKNOWN
    return block.level, draft.severity if is_rated else 0


def _is_about_other_vtec_events(new: Block, old: Block, cited: Sequence[MessageBlock]) -> bool:
    """Whether VTEC shows that a block leaves a warning alone, whatever its message references."""
    if not (new.vtec_events and old.vtec_events) or old.vtec_going_on <= new.vtec_events:
        return False
    if not new.drafts:
        return True
    is_same_kind = new.shares_kind_with(old)
    if old.vtec_going_on & new.vtec_events:
        return not is_same_kind
    continues_another = any(new.vtec_events & one.block.vtec_going_on for one in cited)
    is_graver = is_same_kind and is_a_graver_level(new.level, old.level)
    return continues_another and not is_graver


def _cancels_a_neighbour(cancel: Block, old: Block, neighbours: Sequence[Block]) -> bool:
    """Whether a Cancel repeats one of a warning's neighbours more closely than the warning."""

    def closeness(block: Block) -> tuple[bool, bool]:
        return repeats(cancel, block), cancel.period == block.period

    return any(closeness(one) > closeness(old) for one in neighbours)


def _shares_a_topic(new: Block, old: Block) -> bool:
    if new.vtec_events & old.vtec_going_on:
        return True
    return bool(new.incidents & old.incidents) and new.shares_time_with(old)


def _names_another(new: Block, old: Block) -> bool:
    """Whether both give a VTEC event, or both an incident, and these differ."""
    pairs = (new.vtec_events, old.vtec_events), (new.incidents, old.incidents)
    return any(ours and theirs and ours.isdisjoint(theirs) for ours, theirs in pairs)


def _is_of_kind(new: MessageBlock, cited: Sequence[MessageBlock], old: Block) -> bool:
    """Compare kinds. A message with no block has the kinds of the last one that it cites."""
    message, block = new.message, new.block
    if not block.drafts and block.vtec_events and old.vtec_events:
        return not block.vtec_events.isdisjoint(old.vtec_events)
    if block.kind or block.hazard:
        return block.shares_kind_with(old)
    last = (one.block for one in cited if one.message.key == message.last_cited)
    return any(one.shares_kind_with(old) for one in last)


def _reaches_other_kinds(
    new: MessageBlock, cited: Sequence[MessageBlock], old: MessageBlock
) -> bool:
    """Whether a block supersedes a warning of another kind in a message that it descends from.

    An update does, unless a part of it was refused, which may have continued that warning. An
    ending does so only in a message that it cites itself, and only if it cites none of its kind.
    """
    message, block = new.message, new.block
    if not (message.is_cancel or (block.vtec_events and not block.drafts)):
        return not message.is_partial
    if block.vtec_events and old.block.vtec_events:
        return False
    has_its_kind = any(block.shares_kind_with(one.block) for one in cited)
    return references(message, old.message) and not has_its_kind


def _is_a_sibling(new: MessageBlock, old: MessageBlock) -> bool:
    """Whether both reference one message, as when an agency only ever references its first."""
    if new.message.sent_s <= old.message.sent_s or new.message.last_cited not in old.message.cites:
        return False
    return new.block.shares_time_with(old.block) and not _names_another(new.block, old.block)
