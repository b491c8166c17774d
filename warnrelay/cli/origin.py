import time
from pathlib import Path
from typing import Any

import click

from warnrelay import wire
from warnrelay.cli import options
from warnrelay.cli.delivery import deliver
from warnrelay.cli.options import Parsed, code
from warnrelay.errors import InputError
from warnrelay.inputs import keys, places, units
from warnrelay.inputs.address import Address
from warnrelay.origin.compose import Request, compose


@click.command()
@click.argument("file", type=options.PATH)
def keygen(file: Path) -> None:
    """Make a private key, and print its public key."""
    click.echo(keys.create_private_key(file).public_key.hex())


@click.command(context_settings={"show_default": True})
@options.key
@options.sign_command
@options.pubkey
@options.key_id
@options.to
@options.out
@options.repeat
@click.option("--hazard", type=code(wire.Hazard), default="other", help="earthquake, flood, ...")
@click.option("--severity", type=code(wire.Severity), default="unknown", help="minor to extreme.")
@click.option("--urgency", type=code(wire.Urgency), default="unknown", help="immediate, ...")
@click.option("--certainty", type=code(wire.Certainty), default="unknown", help="observed, ...")
@click.option("--response", type=code(wire.Response), default="none", help="shelter, evacuate, ...")
@click.option("--name", default="", metavar="TEXT", help="The hazard's name, up to 255 bytes.")
@click.option("--at", type=Parsed("lat,lon", places.parse_point), help="The centre, in degrees.")
@click.option("--radius", type=Parsed("distance", units.parse_radius), default="0", help="50km")
@click.option(
    "--polygon",
    type=Parsed("points", places.parse_points),
    multiple=True,
    help="3 to 7 corners: 'LAT,LON LAT,LON LAT,LON'.",
)
@click.option("--ttl", type=Parsed("duration", units.parse_ttl), default="10m", help="To spread.")
@click.option("--onset", type=options.TIME, help="+2h, or ISO 8601.  [default: now]")
@click.option("--expires", type=options.TIME, help="[default: the onset plus the TTL]")
@click.option("--event-id", type=options.U32, metavar="N", help="[default: a fresh one]")
@click.option("--seq", type=click.IntRange(0, 65535), default=0, metavar="N", help="The revision.")
@click.option("--replaces", type=options.U32, multiple=True, metavar="N", help="Ends that event.")
@click.option("--urgent", is_flag=True, help="Overtake other traffic.")
@click.option("--update", is_flag=True, help="Revise an event.")
@click.option("--cancel", is_flag=True, help="End an event.")
@click.option("--test", is_flag=True, help="Mark the alert as a test.")
def send(to: tuple[Address, ...], out: Path | None, repeat: int, **fields: Any) -> None:
    """Sign an alert, and send it or write it to a file."""
    if not to and not out:
        raise InputError("say where the alert goes: --to HOST:PORT, --out FILE, or both")
    signer = options.origin_signer(*map(fields.pop, ("key", "sign_command", "pubkey")))
    alert = compose(Request(**fields), int(time.time()))
    packet = wire.encode(alert, signer)
    click.echo(f"event_id {alert.event_id} seq {alert.seq} ({len(packet)} bytes)")
    lapsed = 0 < alert.expiry_s <= alert.timestamp_s or not alert.ttl_s
    if lapsed and not alert.seq:
        options.warn("its TTL is 0 or its expiry has passed, so no client will act on it")
    deliver(packet, to, out, repeat)
