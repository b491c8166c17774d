from functools import partial
from pathlib import Path

import click

from warnrelay.cli import options
from warnrelay.daemon.node import Node
from warnrelay.daemon.registry_file import objections, read_settings
from warnrelay.service import lifecycle
from warnrelay.sinks.build import build_sinks
from warnrelay.sinks.console import Console


@click.command()
@options.config
def run(config: Path | None) -> None:
    """Run the relay. SIGHUP reloads; SIGTERM drains and stops."""
    lifecycle.run(partial(Node, config, None))


@click.command()
@options.config
@options.as_json
def listen(config: Path | None, as_json: bool) -> None:
    """Run the client: a relay's checks, no forwarding, one line for each alert."""
    lifecycle.run(partial(Node, config, Console(as_json=as_json)))


@click.command()
@options.config
def check(config: Path | None) -> None:
    """Validate the config and its registry file, changing nothing."""
    from warnrelay.admin.inspect import registry_in_force

    settings, file = read_settings(config)
    build_sinks(settings.sinks, config)
    registry = registry_in_force(settings, file)
    for objection in objections(file, registry) if file else ():
        options.warn(f"{settings.trust.registry_file}: {objection}")
    options.say(
        f"ok: {len(settings.peers)} peer(s); "
        f"registry version {registry.version} with {len(registry.origins)} origin(s)"
    )
