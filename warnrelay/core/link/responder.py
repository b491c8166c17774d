"""Answers link requests, from anyone, with no memory of who asked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from warnrelay.core.catalogue.catalogue import Shelf
from warnrelay.core.link.fates import Fates
from warnrelay.core.sender import Listed, Stranger
from warnrelay.wire.link import (
    Answer,
    AskNewest,
    AskReceipt,
    Found,
    Message,
    Offer,
    Ping,
    Pong,
    Receipt,
    Repair,
    Reply,
)


@dataclass(slots=True, kw_only=True)
class Caller:
    """Someone who has echoed a cookie, and so is really at its address."""

    sender: Listed | Stranger
    reply: Callable[[Reply], None]
    least_interval_s: int = 0  # between its keepalives, if our replies are paced


class Judge(Protocol):
    """Where signed packets queue to be verified."""

    def take_repair(self, packet: bytes, sender: Listed | Stranger) -> None: ...

    def take_snapshot(self, signed: bytes, sender: Listed) -> str | None:
        """Returns what is wrong with it, if anything."""

    def after_queue(self, sender: Listed | Stranger, then: Callable[[], None]) -> None:
        """Call `then` once all that this sender has sent so far is judged, or never."""


class Responder:
    """Nothing that it is told changes trust or replay state: only signed packets do that."""

    def __init__(self, needs: Fates, shelf: Shelf) -> None:
        self.needs = needs
        self._shelf = shelf

    @property
    def epoch(self) -> int:
        """It changes when we may take what we refused, or offer what we did not."""
        return (self.needs.epoch + self._shelf.generation) % (1 << 64)

    def answer(self, request: Message, caller: Caller, judge: Judge) -> None:
        if isinstance(request, Ping):
            caller.reply(self._pong(request, caller))
        elif isinstance(request, Offer):
            judge.after_queue(caller.sender, partial(self._answer_offer, request, caller))
        elif isinstance(request, Repair):
            for packet in request.packets:
                judge.take_repair(packet, caller.sender)
        elif isinstance(request, AskReceipt):
            judge.after_queue(caller.sender, partial(self._give_receipt, request, caller))
        elif isinstance(request, AskNewest):
            newest = self.needs.newest(request.origin_key_id, request.event_id)
            caller.reply(Found(newest))

    def _pong(self, ping: Ping, caller: Caller) -> Pong:
        about_us = self._shelf.introduction()
        pong = Pong(
            epoch=self.epoch,
            interval_s=caller.least_interval_s,
            registry_version=about_us.registry_version,
            time_ms=about_us.time_ms,
        )
        if ping.key:
            pong.key_fate = self.needs.of_key(*ping.key)
        return pong

    def _answer_offer(self, offer: Offer, caller: Caller) -> None:
        self.needs.refresh()
        fates = [self.needs.of_id(one, caller.sender) for one in offer.ids]
        caller.reply(Answer(self.epoch, fates))

    def _give_receipt(self, request: AskReceipt, caller: Caller) -> None:
        self.needs.refresh()
        caller.reply(Receipt(self.needs.of_packet(request.packet)))
