"""From settings to sinks, reading their secrets."""

from collections.abc import Sequence
from typing import NamedTuple

from warnrelay.core.delivery.notices import Filter
from warnrelay.errors import InputError, MissingExtraError
from warnrelay.sinks.command import Command
from warnrelay.sinks.mqtt import Mqtt
from warnrelay.sinks.settings import AppriseSettings, SinkSettings, names
from warnrelay.sinks.sink import Sink
from warnrelay.sinks.webhook import Webhook


class FilteredSink(NamedTuple):
    sink: Sink
    filter: Filter


def build_sinks(
    sinks: Sequence[SinkSettings], source: object, node_name: str, only: str | None = None
) -> dict[str, FilteredSink]:
    """With `only`, the sink of that name, so that no other's secrets are needed."""
    built = {}
    for place, (name, settings) in enumerate(zip(names(sinks), sinks, strict=True), 1):
        if only not in (None, name):
            continue
        try:
            built[name] = FilteredSink(sink=_build(settings, node_name), filter=settings.filter)
        except InputError as error:
            raise InputError(f"{source or 'the environment'}: sinks[{place}]: {error}") from None
    return built


def _build(settings: SinkSettings, node_name: str) -> Sink:
    if settings.type == "webhook":
        return Webhook(settings)
    if settings.type == "command":
        return Command(settings)
    if settings.type == "apprise":
        return _build_apprise(settings)
    return Mqtt(settings, node_name)


def _build_apprise(settings: AppriseSettings) -> Sink:
    try:
        from warnrelay.sinks.apprise_sink import AppriseSink
    except ImportError:
        raise MissingExtraError("notify", "apprise") from None
    return AppriseSink(settings)
