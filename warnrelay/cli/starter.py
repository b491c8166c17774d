from pathlib import Path
from typing import Any

import click

from warnrelay.cli import options
from warnrelay.errors import InputError
from warnrelay.inputs.address import parse_sync_url
from warnrelay.starter import scaffold
from warnrelay.starter.demo import run_demo


@click.command()
@click.argument("folder", type=options.FOLDER, metavar="DIR")
@click.option(
    "--role",
    type=click.Choice(["relay", "client"], case_sensitive=False),
    default="relay",
    show_default=True,
)
@click.option("--master-key", type=options.PUBLIC_KEY, help="Join the mesh with this public key.")
@click.option("--peer", "peers", type=options.RELAY, multiple=True, help="A neighbouring relay.")
@click.option(
    "--subscribe",
    type=options.RELAY,
    multiple=True,
    help="A relay to get alerts from, even behind NAT.",
)
@click.option(
    "--subscribers",
    type=click.IntRange(0, 10_000_000),
    default=0,
    metavar="N",
    help="How many may subscribe to this relay.",
)
@click.option(
    "--sync-url",
    "sync_urls",
    type=options.Parsed("url", parse_sync_url),
    multiple=True,
    help="A mirror of the registry.",
)
@click.option("--state-dir", type=options.FOLDER, metavar="DIR", help="[default: DIR/state]")
@click.option("--mirror", is_flag=True, help="Let others sync from it, on TCP port 9278.")
def init(folder: Path, role: str, master_key: bytes | None, **given: Any) -> None:
    """Write a working config, for a new private mesh or an existing one."""
    choices = scaffold.Choices(**given)
    if master_key is None and (role == "client" or choices.subscribe):
        raise InputError("joining a mesh needs its --master-key; ask the relay's operator for it")
    if master_key is None:
        click.echo(scaffold.found_mesh(folder, choices))
    elif role == "relay":
        click.echo(scaffold.join_mesh(folder, master_key, choices))
    elif choices.mirror or choices.subscribers:
        raise InputError("--mirror and --subscribers are for a relay")
    elif not (choices.subscribe or choices.peers or choices.sync_urls):
        raise InputError("a client needs a relay: give --subscribe HOST, best twice")
    else:
        click.echo(scaffold.join_as_client(folder, master_key, choices))


@click.command()
def demo() -> None:
    """Run a small real mesh on loopback and report what happens."""
    if not run_demo(click.echo):
        raise SystemExit(1)
