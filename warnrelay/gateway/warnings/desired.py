"""Works out the alerts that a family of messages should have in force. It reads no clock."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from shapely.errors import GEOSException

from warnrelay.cap.areas.exact_outline import exact_outline
from warnrelay.cap.areas.extent import placed
from warnrelay.cap.areas.geocodes import Geocodes
from warnrelay.cap.areas.places import Part, Place, shapes_of
from warnrelay.cap.areas.subtraction import cut_by_shapes
from warnrelay.cap.details import fitted, with_translations
from warnrelay.cap.held import Block, HeldMessage
from warnrelay.gateway.warnings.archive import Family
from warnrelay.gateway.warnings.links import are_of_one_issue
from warnrelay.gateway.warnings.supersession import Fate, fates_of
from warnrelay.wire import Alert, details

_STEPS_PER_LIFETIME = 8


@dataclass(frozen=True, slots=True, eq=False)
class Desired:
    """One alert that an event should carry until it expires."""

    draft: Alert  # with the id of its details
    details: bytes
    fate: Fate
    translations: tuple[Fate, ...]  # in other messages
    follows: set[bytes]  # the names of the messages whose events it may continue

    @property
    def source(self) -> HeldMessage:
        return self.fate.message

    @property
    def block(self) -> Block:
        return self.fate.block

    @property
    def newest(self) -> HeldMessage:
        """The latest message that has shaped the alert: its own, or one that shrank it."""
        messages = [one.message for one in (self.fate, *self.fate.takers)]
        return max(messages, key=lambda one: one.order)

    @property
    def is_partly_called_off(self) -> bool:
        """Whether its newest message has shrunk it by a cancellation or an all clear."""
        newest = self.newest
        blocks = (one.block for one in self.fate.takers if one.message is newest)
        return any(one.calls_off for one in blocks)


class FamilyResult(NamedTuple):
    """The fate of each block in a family of messages, and the alerts that should be in force."""

    family: Family
    fates: list[Fate]
    desired: list[Desired]


class _Warning(NamedTuple):
    """A block that stands, with its drafts and details narrowed to the places that are left."""

    fate: Fate
    drafts: tuple[Alert, ...]
    details: bytes
    translations: tuple[Fate, ...] = ()


def result_of(family: Family, geocodes: Geocodes) -> FamilyResult:
    """Work out which alerts a family leaves in force. Any thread may call this."""
    fates = fates_of(family.messages, geocodes)
    warnings = [
        _Warning(fate, *_narrowed(fate.block, fate.left, geocodes)) for fate in fates if fate.stands
    ]
    desired = [one for warning in _in_one_language(warnings) for one in _desired(warning)]
    return FamilyResult(family, fates, desired)


def clear_caches() -> None:
    _refitted.cache_clear()
    cut_by_shapes.cache_clear()


def _desired(warning: _Warning) -> list[Desired]:
    fate, drafts, document, translations = warning
    follows = fate.follows.union(*({one.message.name, *one.follows} for one in translations))
    details_id = details.id_of(document) if document else b""
    drafts = tuple(
        replace(one, details_id=details_id, expiry_s=max(one.expiry_s, _listed_until_s(fate)))
        for one in drafts
    )
    return [Desired(draft, document, fate, translations, follows) for draft in drafts]


def _listed_until_s(fate: Fate) -> int:
    """Return the expiry of a listed warning that gives no end, rounded so that twins agree."""
    lifetime_s, listed_s = fate.block.lifetime_s, fate.message.listed_s
    if not lifetime_s or not listed_s:
        return 0
    step_s = max(lifetime_s // _STEPS_PER_LIFETIME, 1)
    return listed_s // step_s * step_s + lifetime_s


def _narrowed(
    block: Block, left: tuple[Part, ...], geocodes: Geocodes
) -> tuple[tuple[Alert, ...], bytes]:
    """Return a block's drafts and details, for only the places that are left of it."""
    if left == block.place.parts:
        return block.drafts, block.details
    try:
        return _refitted(block, left, geocodes)
    except (GEOSException, ValueError, ArithmeticError):
        return block.drafts, block.details  # when in doubt, keep warning


@lru_cache(maxsize=1024)  # related messages are gone through again whenever one is added
def _refitted(
    block: Block, left: tuple[Part, ...], geocodes: Geocodes
) -> tuple[tuple[Alert, ...], bytes]:
    found = [(part, shapes_of(part, geocodes)) for part in left]
    drawn = [one for part, shapes in found if part.outline for one in shapes]
    zones = [one for part, shapes in found if not part.outline for one in shapes]
    is_known = all(shapes for _, shapes in found)
    drafts = tuple(placed(block.drafts[0], drawn + zones)) if is_known else block.drafts
    if not block.details:
        return drafts, b""
    whole = details.decode(block.details)
    gone = block.place.names - Place(left).names
    narrowed = replace(whole, texts=tuple(_without_places(text, gone) for text in whole.texts))
    if is_known and whole.outline:
        narrowed = replace(narrowed, outline=exact_outline(drawn, zones).rings)
    return drafts, fitted(narrowed, [])


def _without_places(text: details.Text, gone: frozenset[str]) -> details.Text:
    names = [name for name in text.area.split("; ") if name not in gone]
    return replace(text, area="; ".join(names) or text.area)


def _in_one_language(warnings: list[_Warning]) -> list[_Warning]:
    """Merge warnings that differ only in language into the one in the preferred language."""
    alike: dict[object, dict[tuple[int, str], list[_Warning]]] = {}
    for one in warnings:
        block = one.fate.block
        areas = tuple((draft.radius_10m, draft.polygon) for draft in one.drafts)
        by_language = alike.setdefault((block.likeness or one.fate, areas), {})
        by_language.setdefault((block.language_rank, block.language), []).append(one)
    kept = []
    for by_language in alike.values():
        best = by_language.pop(min(by_language))
        translations = []
        for others in by_language.values():
            for one in others:
                if _is_translated(one, others, best):
                    translations.append(one)
                else:
                    kept.append(one)
        kept += _with_translations(best, translations)
    return kept


def _with_translations(best: list[_Warning], translations: list[_Warning]) -> list[_Warning]:
    """Add the translations' texts, unless there are several originals that they may belong to."""
    best = [one._replace(translations=tuple(other.fate for other in translations)) for one in best]
    documents = [one.details for one in translations if one.details]
    if len(best) > 1 or not (documents and best[0].details):
        return best
    return [best[0]._replace(details=with_translations(best[0].details, documents))]


def _is_translated(one: _Warning, in_its_language: list[_Warning], best: list[_Warning]) -> bool:
    if len(in_its_language) > len(best):
        return False  # some have no counterpart, and we cannot tell which
    return any(are_of_one_issue(one.fate.message, other.fate.message) for other in best)
