"""What every kind of sink does."""

from typing import Protocol


class DeliveryError(Exception):
    """The notice may not have arrived, and will be tried again."""

    def __init__(self, cause: str, retry_after_s: float = 0) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s  # how long the receiver asked to be left alone


class Sink(Protocol):
    async def deliver(self, body: str) -> None:
        """Return once the notice, a JSON object, is safely there."""

    async def rest(self) -> None:
        """Nothing more is waiting, so let go of any connection."""
