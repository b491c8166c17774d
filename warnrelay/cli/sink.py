import asyncio
import time
from collections.abc import Mapping
from pathlib import Path

import click

from warnrelay.cli import options
from warnrelay.daemon.config import Config
from warnrelay.errors import InputError, OperationError
from warnrelay.service.settings import load
from warnrelay.sinks.build import FilteredSink, build_sinks
from warnrelay.sinks.settings import names
from warnrelay.sinks.trial import beside_a_node, trial_notice, try_sink


@click.group()
def sink() -> None:
    """Try the places that a node delivers to, whether or not the node is running."""


@sink.command()
@options.config
@click.argument("name", required=False)
def test(config: Path | None, name: str | None) -> None:
    """Deliver a local TEST notice to every sink, or to NAME, whatever the filters."""
    settings = load(Config, config)
    known = names(settings.sinks)
    source = config or "the environment"
    if not known:
        raise InputError(f"{source}: has no [[sinks]]")
    if name is not None and name not in known:
        raise InputError(f"{source}: has no sink named {name!r}, only {', '.join(known)}")
    tables = [beside_a_node(table) for table in settings.sinks]
    sinks = build_sinks(tables, config, settings.name, only=name)
    failures = asyncio.run(_try_all(sinks, trial_notice(settings.name, time.time())))
    if failures:
        raise OperationError("\n".join(failures))


async def _try_all(sinks: Mapping[str, FilteredSink], notice: str) -> list[str]:
    """All at once, so that a silent sink delays no other. It returns a line for each failure."""
    failures = []

    async def try_one(name: str) -> None:
        if cause := await try_sink(sinks[name].sink, notice):
            options.say(f"{name}: failed")
            failures.append(f"{name}: {cause}")
        else:
            options.say(f"{name}: delivered")

    await asyncio.gather(*map(try_one, sinks))
    return failures
