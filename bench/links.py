"""One link between real relays with default settings. As root: python -m bench.links

Each trial has its own namespaces and mostly waits, so they all run at once.
"""

import json
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

from tests.harness import Lab, wait_until
from tests.system.linked import OUTAGES, Linked, send_urgent, through_an_outage

OUTAGE_S = 25  # long enough for the peer to count as down, and for every wait to have grown
URGENT_ALERTS = 2000
URGENT_PER_S = 40
SETTLE_S = 10
IDLE_S = 60


def outage(cause, lab):
    seconds = through_an_outage(Linked(lab), cause, OUTAGE_S)
    return f"{cause.__name__} for {OUTAGE_S} s: all across {seconds:.1f} s after it (under 10)"


def loss(lab):
    pair = Linked(lab, beyond=["127.0.0.1:9000"])
    beyond = pair.far.socket("127.0.0.1", 9000)
    pair.lose(20)
    heard_at = {}
    with ThreadPoolExecutor(1) as thread, suppress(TimeoutError):
        sending = thread.submit(send_urgent, pair, URGENT_ALERTS, URGENT_PER_S)
        while len(heard_at) < URGENT_ALERTS:
            packet = beyond.recv(2048)
            heard_at.setdefault(packet, time.time())
    delays = [at - sending.result()[packet] for packet, at in heard_at.items()]
    share = sum(delay <= 1 for delay in delays) / URGENT_ALERTS
    return (
        f"20% loss each way: {len(delays)} of {URGENT_ALERTS} URGENT alerts, "
        f"{share:.2%} within 1 s (99.9%), the slowest in {max(delays):.2f} s"
    )


def frozen(lab):
    pair = Linked(lab)

    def seconds_until(state, how):
        started_at = time.monotonic()
        pair.receiver.process.send_signal(how)
        while pair.near.call(pair.sender.status)["peers"][0]["state"] != state:
            assert time.monotonic() - started_at < 60, f"it never showed as {state}"
            time.sleep(0.1)
        return time.monotonic() - started_at

    down_s = seconds_until("down", signal.SIGSTOP)
    up_s = seconds_until("up", signal.SIGCONT)
    return f"a frozen peer: down after {down_s:.1f} s, and up after {up_s:.1f} s (under 20)"


def idle(lab):
    pair = Linked(lab)
    pair.origin.alert()
    wait_until(lambda: pair.statuses()[1]["alerts"])
    time.sleep(SETTLE_S)
    pair.router.firewall("forward", 'iifname "net1" counter', 'iifname "net2" counter')
    before = _files(pair)
    time.sleep(IDLE_S)
    written = sorted(path.name for path, _ in _files(pair) - before)
    listing = json.loads(pair.router.run("nft", "-j", "list", "ruleset"))["nftables"]
    counts = [one["rule"]["expr"][-1]["counter"]["bytes"] for one in listing if "rule" in one]
    rates = " and ".join(f"{count / IDLE_S:.1f}" for count in counts)
    return f"idle: {rates} bytes a second with IPv4 and UDP (under 50); files written: {written}"


def _files(pair):
    paths = [path for relay in (pair.sender, pair.receiver) for path in relay.folder.rglob("*")]
    return {(path, path.stat().st_mtime_ns) for path in paths}


def _in_a_lab(trial):
    with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
        return trial(lab)


def main():
    trials = [idle, frozen, *(partial(outage, cause) for cause in OUTAGES), loss]
    with ThreadPoolExecutor(len(trials)) as threads:
        for line in threads.map(_in_a_lab, trials):
            print(line, flush=True)


if __name__ == "__main__":
    main()
