from pathlib import Path

import click

from warnrelay.cli import options
from warnrelay.inputs import keys


@click.command()
@click.argument("file", type=options.PATH)
def keygen(file: Path) -> None:
    """Make a private key, and print its public key."""
    click.echo(keys.create_private_key(file).public_key.hex())


@click.command()
@click.argument("file", type=options.PATH)
def pubkey(file: Path) -> None:
    """Print a private key's public key."""
    click.echo(keys.read_private_key(file).public_key.hex())
