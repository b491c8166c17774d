"""Where the gateway's documents come from. What may be trusted is decided outside."""

from typing import NamedTuple, Protocol, TypeVar

from warnrelay.cap.convert import Conversion
from warnrelay.cap.document import CapError
from warnrelay.cap.feed import Entry

Link = TypeVar("Link")
Outcome = Conversion | CapError


class Listing(NamedTuple):
    entries: list[Entry]  # all that can be fetched now
    embedded: list[Outcome]  # of the new messages that came inside the listing itself


class Source(Protocol[Link]):
    """Lists what it offers, and fetches one entry by one of its links."""

    usual_interval_s: float
    not_before: float  # on the monotonic clock, the earliest that it may be asked again

    async def listing(self) -> Listing: ...

    def links(self, entry: Entry) -> list[Link]:
        """Where the entry's document may be, the likeliest place first."""

    async def fetch(self, link: Link) -> bytes: ...
