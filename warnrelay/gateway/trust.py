"""Which of a feed's messages the gateway may sign. `FeedSettings.objection` judges URLs."""

from dataclasses import replace

from warnrelay.cap import message
from warnrelay.cap.convert import Conversion, convert
from warnrelay.cap.document import CapError, Element, WithheldError
from warnrelay.cap.message import Reference
from warnrelay.gateway.config import Feed


def convert_if_trusted(feed: Feed, alert: Element | CapError) -> Conversion | CapError:
    """An error is returned, not raised, so that the messages beside this one go on."""
    if isinstance(alert, CapError):
        return alert
    try:
        cap = message.read(alert)
        if objection := _objection(feed, Reference(sender=cap.sender, identifier=cap.identifier)):
            raise WithheldError(objection)
        # A feed may end only what it could have begun.
        ours = tuple(cited for cited in cap.references if not _objection(feed, cited))
        conversion = convert(replace(cap, references=ours), feed.rules)
    except CapError as error:
        return error
    return conversion._replace(sources=[])


def _objection(feed: Feed, cap: Reference) -> str | None:
    senders = feed.settings.senders
    if senders and cap.sender.lower() not in map(str.lower, senders):
        return f"its sender, {cap.sender[:100]}, is not in `senders`"
    if feed.authority and not feed.authority.covers(cap.identifier):
        return f"its identifier, {cap.identifier[:100]}, is not under {feed.authority}"
    return None
