"""The origin registry (§18): its newest base plus every known later advisory, in version order."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum

from warnrelay.core.origins import Origin, RegistryContents
from warnrelay.wire import AdvisoryNew, AdvisoryRevoke, decode
from warnrelay.wire.advisory import KeyChange

# Advisories that a snapshot already covers are kept this far back, for peers that cannot sync.
RECENT_ADVISORIES = 256


@dataclass(frozen=True, slots=True)
class RegistryState:
    """All that must survive a restart."""

    file: RegistryContents | None = None
    snapshot: RegistryContents | None = None
    advisories: tuple[bytes, ...] = ()
    revoked: frozenset[bytes] = frozenset()
    barred_ids: frozenset[int] = frozenset()  # revoked while we did not know their key
    heard_version: int = 0  # the highest version that the master is known to have reached
    announcements: dict[bytes, int] = field(
        default_factory=dict
    )  # UPDATE or REFRESH: when forwarded


class Action(StrEnum):
    ADDED = "added"
    EDITED = "edited"
    REVOKED = "revoked"
    RETIRED = "retired"
    REMOVED = "removed"  # left out of the operator's file
    ADVANCED = "advanced"  # a new version, with the same keys


@dataclass(frozen=True, slots=True)
class Change:
    """One step in the registry's audit trail."""

    action: Action
    version: int
    origin: Origin | None = None
    before: Origin | None = None  # of an edit

    @property
    def lost(self) -> Origin | None:
        """The origin whose key this change removed."""
        removal = self.action in (Action.REVOKED, Action.RETIRED, Action.REMOVED)
        return self.origin if removal else None


class Registry:
    """Callers verify advisories and snapshots before they hand them over."""

    def __init__(self, state: RegistryState | None = None) -> None:
        state = state or RegistryState()
        self.file = state.file
        self.snapshot = state.snapshot
        self.revoked = set(state.revoked)
        self.barred_ids = set(state.barred_ids)
        self.heard_version = state.heard_version
        self.announcements = dict(state.announcements)
        self.revision = 0  # rises whenever `state()` would differ
        self.version = 0
        self.origins: dict[int, Origin] = {}
        self._journal = {_key_change(p).new_registry_version: p for p in state.advisories}
        self._last_keys: dict[int, bytes] = {}
        self._missing = 0
        self._rebuild()

    @property
    def base(self) -> RegistryContents | None:
        if self.file and (not self.snapshot or self.file.version > self.snapshot.version):
            return self.file
        return self.snapshot

    @property
    def in_sync(self) -> bool:
        return not self._missing and self.heard_version <= self.version

    def advisories(self) -> tuple[bytes, ...]:
        return tuple(packet for _, packet in sorted(self._journal.items()))

    def advisories_above(self, version: int) -> list[tuple[KeyChange, bytes]]:
        return [(_key_change(p), p) for v, p in sorted(self._journal.items()) if v > version]

    def state(self) -> RegistryState:
        return RegistryState(
            self.file,
            self.snapshot,
            self.advisories(),
            frozenset(self.revoked),
            frozenset(self.barred_ids),
            self.heard_version,
            dict(self.announcements),
        )

    def bars(self, origin: Origin) -> bool:
        """Whether an entry in the operator's file is one that the master has revoked."""
        return origin.pubkey in self.revoked or origin.origin_key_id in self.barred_ids

    def hear_of(self, version: int) -> None:
        if version > self.heard_version:
            self.heard_version = version
            self.revision += 1

    def apply(self, advisory: KeyChange, packet: bytes) -> tuple[Change, ...]:
        """Take an advisory that is above the local version."""
        before = dict(self.origins)
        self._journal[advisory.new_registry_version] = packet
        self._step(advisory)
        self.revision += 1
        return self._changes(before, Action.RETIRED)

    def take_file(self, file: RegistryContents) -> tuple[Change, ...]:
        """No changes means that the file was not taken."""
        if self.base and file.version <= self.base.version:
            return ()
        before = self.origins
        self.file = file
        self._rebuild()
        return self._changes(before, Action.REMOVED)

    def merge(
        self, snapshot: RegistryContents | None, advisories: Iterable[bytes]
    ) -> tuple[Change, ...]:
        """Take what a sync brought. Unlike a datagram, it may fill a gap below our version."""
        held = self.snapshot
        journal = dict(self._journal)
        if snapshot and (not held or _age(snapshot) > _age(held)):
            self.snapshot = snapshot
        for packet in advisories:
            self._journal.setdefault(_key_change(packet).new_registry_version, packet)
        floor = self.snapshot.version - RECENT_ADVISORIES if self.snapshot else -1
        self._journal = {v: packet for v, packet in self._journal.items() if v > floor}
        if self.snapshot is held and self._journal == journal:
            return ()
        before = self.origins
        self._rebuild()
        return self._changes(before, Action.RETIRED)

    def _rebuild(self) -> None:
        base = self.base or RegistryContents(0, ())
        if self.snapshot:
            self.revoked |= self.snapshot.revoked
        if base.signed:
            # A REVOKE met across a gap may have been pinned on an earlier key of that id.
            self.revoked -= {origin.pubkey for origin in base.origins}
            self.barred_ids -= {origin.origin_key_id for origin in base.origins}
        self.version = base.version
        self._missing = 0
        self._last_keys = {origin.origin_key_id: origin.pubkey for origin in base.origins}
        self.origins = {
            origin.origin_key_id: origin
            for origin in base.origins
            if base.signed or not self.bars(origin)
        }
        for version, packet in sorted(self._journal.items()):
            if version > base.version:
                self._step(_key_change(packet))
        self.revision += 1

    def _step(self, advisory: KeyChange) -> None:
        key_id = advisory.origin_key_id
        self._missing += advisory.new_registry_version - self.version - 1
        self.version = advisory.new_registry_version
        if isinstance(advisory, AdvisoryNew):
            self.origins[key_id] = Origin(key_id, advisory.pubkey_ed25519)
            self._last_keys[key_id] = advisory.pubkey_ed25519
            self.barred_ids.discard(key_id)
            self.revoked.discard(advisory.pubkey_ed25519)
            return
        self.origins.pop(key_id, None)
        if not isinstance(advisory, AdvisoryRevoke):
            return
        if stolen := self._last_keys.get(key_id):
            self.revoked.add(stolen)
            self.origins = {i: o for i, o in self.origins.items() if o.pubkey != stolen}
        else:
            self.barred_ids.add(key_id)

    def _changes(self, before: dict[int, Origin], removal: Action) -> tuple[Change, ...]:
        changes = []
        for key_id, old in before.items():
            new = self.origins.get(key_id)
            if new is None or new.pubkey != old.pubkey:
                action = Action.REVOKED if old.pubkey in self.revoked else removal
                changes.append(Change(action, self.version, old))
            elif new is not old and new != old:
                changes.append(Change(Action.EDITED, self.version, new, old))
        for key_id, new in self.origins.items():
            if key_id not in before or before[key_id].pubkey != new.pubkey:
                changes.append(Change(Action.ADDED, self.version, new))
        return tuple(changes) or (Change(Action.ADVANCED, self.version),)


def _age(snapshot: RegistryContents) -> tuple[int, int]:
    return snapshot.version, snapshot.serial


def _key_change(packet: bytes) -> KeyChange:
    advisory = decode(packet)
    if not isinstance(advisory, KeyChange):
        raise ValueError("the journal holds only NEW, REVOKE and RETIRE")
    return advisory
