"""What an operator sees of subscribers and subscriptions. It never names an address or a cell."""

from collections.abc import Iterator
from time import perf_counter

from warnrelay.core.describe import Json
from warnrelay.core.subscribe.subscription import Subscription
from warnrelay.links.pusher import Pusher
from warnrelay.service.metrics import Family
from warnrelay.wire.link import Admission

REFUSAL_SHOWN_S = 60.0  # longer than a refused subscriber waits before it asks again
UNANSWERED_S = 10.0

_LIMITS = {
    Admission.FULL: "subscribers are being refused, because subscribers.max is reached",
    Admission.TOO_MANY_FROM_SOURCE: "subscribers are being refused, because one source has "
    "subscribers.max_per_source of them",
}
_REFUSALS = {
    Admission.FULL: "it is full",
    Admission.TOO_MANY_FROM_SOURCE: "it has too many subscribers from our address",
    Admission.TAKES_NONE: "it takes no subscribers",
}


def warnings(pusher: Pusher) -> list[str]:
    refused_at = pusher.service.refused_at
    return [
        text
        for admission, text in _LIMITS.items()
        if admission in refused_at and perf_counter() - refused_at[admission] < REFUSAL_SHOWN_S
    ]


def metrics(pusher: Pusher) -> Iterator[Family]:
    service = pusher.service
    yield Family("subscribers", "Subscribers now.", len(service.subscribers))
    yield Family("subscriber_packets_sent_total", "Packets pushed to subscribers.", pusher.sent)
    yield Family("subscribers_refused_total", "Keepalives of those not admitted.", service.refused)
    failures = {"error": pusher.send_errors, "overflow": service.pushes.dropped}
    yield Family("subscriber_pushes_failed_total", "Left to be fetched.", failures, ["reason"])


def status(pusher: Pusher) -> Json:
    service = pusher.service
    return {
        "count": len(service.subscribers),
        "max": service.subscribers.most,
        "refused": service.refused,
        "sent": pusher.sent,
    }


def subscription_state(subscription: Subscription) -> str:
    if subscription.admission is None or _is_unanswered(subscription):
        return "waiting"
    return subscription.admission.name.lower()


def subscription_trouble(subscription: Subscription) -> str | None:
    """The end of a sentence about the relay."""
    admission = subscription.admission
    if _is_unanswered(subscription):
        return "does not answer our subscription"
    if admission is None:
        return None
    if admission is not Admission.SUBSCRIBED:
        return f"refuses our subscription: {_REFUSALS.get(admission, 'it gives no known reason')}"
    if subscription.snapshot_fault:
        return f"sent a registry that we cannot use: {subscription.snapshot_fault}"
    if subscription.lacks_a_registry:
        return "has no signed registry to pass on"
    if subscription.lacks_a_newer_registry:
        return "has a newer registry, but no signed copy to pass on"
    return None


def _is_unanswered(subscription: Subscription) -> bool:
    liveness = subscription.liveness
    patience_s = UNANSWERED_S
    if subscription.admission is not None:
        patience_s += liveness.interval_s
    return liveness.silent_s(perf_counter()) > patience_s
