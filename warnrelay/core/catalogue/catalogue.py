"""What a sender offers: advisories, then events class by class. Every transport serves this."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from warnrelay.core.catalogue.change_log import ChangeLogs
from warnrelay.core.catalogue.ids import names, subject_of
from warnrelay.wire.link import About


class Introduction(NamedTuple):
    """What we say of ourselves in a keepalive, or in its reply."""

    registry_version: int
    time_ms: int  # the system clock
    about: About | None = None  # a node's
    key: tuple[int, bytes] | None = None  # an origin's id and public key


class Catalogue(ABC):
    """A node's events, or a gateway's live packets."""

    changes: ChangeLogs

    @property
    def generation(self) -> int:
        """It rises when everything must be offered again."""
        return 0

    @property
    def advisories(self) -> Mapping[bytes, bytes]:
        """By id, the oldest first. They change only with the generation."""
        return {}

    @abstractmethod
    def packets(self, subject: int) -> Sequence[bytes]:
        """What is on offer for an event now, the newest first."""

    @abstractmethod
    def introduction(self) -> Introduction: ...

    def packet(self, packet_id: bytes) -> bytes | None:
        subject = subject_of(packet_id)
        if subject is None:
            return self.advisories.get(packet_id)
        return next((one for one in self.packets(subject) if names(packet_id, one)), None)
