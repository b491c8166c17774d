"""Network namespaces and cgroups of our own, removed afterwards. Needs root."""

import ctypes
import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from tests.harness import PATIENCE_S, wait_until
from tests.kit import fresh

HUB = "10.92.76.254"
PORT = 9276
_CLONE_NEWNET = 0x40000000
_numbers = count()


def run(*command, check=True, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert not (check and result.returncode), f"{command}\n{result.stdout}{result.stderr}"
    return result.stdout


def unique(word):
    return f"wr{os.getpid()}{word}{next(_numbers)}"


class Network:
    """Hosts on one bridge, with no way out."""

    def __init__(self, lab):
        self._lab, self._hosts = lab, 0
        self.hub = _namespace(lab)
        run("ip", "-n", self.hub, "link", "add", "br0", "up", "type", "bridge")
        run("ip", "-n", self.hub, "addr", "add", f"{HUB}/24", "dev", "br0")

    def host(self):
        """Its namespace's name, and its address."""
        self._hosts += 1
        name, port, address = _namespace(self._lab), f"port{self._hosts}", f"10.92.76.{self._hosts}"
        run(
            "ip", "-n", self.hub, "link", "add", port, "type", "veth", "peer", "eth0", "netns", name
        )
        run("ip", "-n", self.hub, "link", "set", port, "master", "br0", "up")
        run("ip", "-n", name, "addr", "add", f"{address}/24", "dev", "eth0")
        run("ip", "-n", name, "link", "set", "eth0", "up")
        return name, address


class Host:
    """A machine that has only loopback until it is cabled to another."""

    def __init__(self, lab):
        self._lab = lab
        self.name = _namespace(lab)
        self.prefix = inside(self.name)
        self.sysctl("net.ipv6.conf.default.accept_dad=0")  # so that an address works at once

    def run(self, *command, **options):
        return run(*self.prefix, *command, **options)

    def ip(self, *commands):
        for command in commands:
            run("ip", "-n", self.name, *command.split())

    def sysctl(self, *settings):
        self.run("sysctl", "-w", *settings)

    def firewall(self, hook="input", *rules):
        """Replaces the rules at that hook. With none, everything passes."""
        self._chain("filter", hook, 0, rules)

    def masquerade(self, interface, forgets_after_s=30):
        """A symmetric NAT: each flow that leaves by `interface` gets a random port."""
        self._chain("nat", "postrouting", 100, [f'oifname "{interface}" masquerade random'])
        timeout = "net.netfilter.nf_conntrack_udp_timeout"
        self.sysctl(f"{timeout}={forgets_after_s}", f"{timeout}_stream={forgets_after_s}")

    def know_names(self, text):
        """The hosts file of what is started from now on. Call it again to move a name."""
        hosts = self._lab.folder / f"{self.name}.hosts"
        hosts.write_text(text + "\n")
        mount = 'mount --bind "$0" /etc/hosts && exec "$@"'
        self.prefix = (*inside(self.name), "unshare", "-m", "sh", "-c", mount, str(hosts))

    def call(self, function, *arguments, **options):
        """Sockets that the function opens belong to this host, as in `host.call(relay.status)`."""
        return call_inside(self.name, function, *arguments, **options)

    def socket(self, host="::", port=PORT):
        return self.call(self._lab.socket, host, port)

    def relay(self, *peers, listen=("[::]",), **settings):
        """A peer is an address, or a whole table."""
        tables = [{"address": peer} if isinstance(peer, str) else peer for peer in peers]
        return self.start(self._lab.daemon(tables, listen=list(listen), **settings))

    def start(self, daemon):
        return daemon.start(prefix=self.prefix)

    def wait_for_carrier(self, interface):
        wait_until(lambda: "state UP" in self.run("ip", "link", "show", interface))

    def _chain(self, kind, hook, priority, rules):
        lines = [
            f"table inet {hook}_table",
            f"delete table inet {hook}_table",
            f"table inet {hook}_table {{ chain rules {{",
            f"type {kind} hook {hook} priority {priority}",
            *rules,
            "}; }",
        ]
        self.run("nft", "-f", "-", input="\n".join(lines) + "\n")


def cable(near, far, net):
    """Both ends are named `net<N>`. `near` is 10.N.0.1 and fdNN::1, and `far` is .2 and ::2."""
    name = f"net{net}"
    near.ip(f"link add {name} type veth peer {name} netns {far.name}")
    for number, host in enumerate([near, far], start=1):
        host.ip(
            f"addr add 10.{net}.0.{number}/24 dev {name}",
            f"addr add fd{net:02}::{number}/64 dev {name} nodad",
            f"link set {name} up",
        )
    for host in (near, far):
        host.wait_for_carrier(name)


class Routed:
    """near (10.1.0.1, fd01::1) - net1 - router - net2 - far (10.2.0.2, fd02::2).

    For a client behind a NAT: `router.masquerade("net2")`.
    """

    def __init__(self, lab):
        self.near = Host(lab)
        self.router = Host(lab)
        self.far = Host(lab)
        self.router.sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
        cable(self.near, self.router, 1)
        cable(self.router, self.far, 2)
        self.near.ip("route add default via 10.1.0.2", "route add default via fd01::2")
        self.far.ip("route add default via 10.2.0.1", "route add default via fd02::1")


@contextmanager
def route(host, words):
    """A route for as long as the block lasts."""
    host.ip(f"route add {words}")
    yield
    host.ip(f"route del {words}")


@contextmanager
def firewall(host, hook, *rules):
    """Rules for as long as the block lasts."""
    host.firewall(hook, *rules)
    yield
    host.firewall(hook)


def _namespace(lab):
    run("ip", "netns", "add", name := unique("n"))
    lab.callback(run, "ip", "netns", "del", name)
    run("ip", "-n", name, "link", "set", "lo", "up")
    return name


def inside(namespace):
    return "nsenter", f"--net=/run/netns/{namespace}"


def call_inside(namespace, function, *arguments, **options):
    def enter_and_call():
        with open(f"/run/netns/{namespace}") as file:
            assert ctypes.CDLL(None).setns(file.fileno(), _CLONE_NEWNET) == 0
        return function(*arguments, **options)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(enter_and_call).result()


def cgroup(lab):
    """A name under each hierarchy."""
    name, root = unique("c"), Path("/sys/fs/cgroup")

    def remove():
        for top in (*root.glob(f"*/{name}"), root / name):
            for folder, _, _ in os.walk(top, topdown=False):
                with suppress(OSError):
                    os.rmdir(folder)

    lab.callback(remove)
    return name


class Origin:
    """Hands alerts to the relay on a host, over loopback, and remembers them."""

    def __init__(self, host):
        self.sent = []
        self._socket = host.socket("127.0.0.1", 0)

    def send(self, *packets):
        for packet in packets:
            self._socket.sendto(packet, ("127.0.0.1", PORT))
        self.sent += packets

    def alert(self, **fields):
        self.send(fresh(len(self.sent) + 1, **fields))

    def alert_for(self, seconds):
        """One every tenth of a second."""
        for _ in range(round(seconds * 10)):
            self.alert()
            time.sleep(0.1)


def receive_all(sock, packets):
    """Copies and other packets do no harm."""
    missing = set(packets)
    deadline = time.monotonic() + PATIENCE_S
    with suppress(TimeoutError):
        while missing and time.monotonic() < deadline:
            missing.discard(sock.recv(65_536))
    assert not missing, f"lost {len(missing)} of {len(packets)}"
