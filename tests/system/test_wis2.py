"""The real gateway, subscribed to a real Mosquitto as to a broker of WIS2."""

import shutil
import signal
import socket
import time

import pytest

from tests.cap.kit import info, zones
from tests.gateway.kit import gateway, live, names
from tests.gateway.pushes.kit import (
    BERGEN,
    OSLO,
    TOPIC,
    around,
    notification,
    reached,
    with_geometry,
)
from tests.harness import HOST, wait_until
from tests.system.mosquitto import Broker
from warnrelay import wire
from warnrelay.gateway.store import state


def feed_at(broker, scheme="mqtts", port=None, password="p%40ss"):
    url = f"{scheme}://warn:{password}@{HOST}:{port or broker.port}"
    return {"url": url, "topics": [f"{TOPIC}/#"], "ca_file": str(broker.cert)}


@pytest.mark.parametrize("scheme", ["mqtts", "wss"])
def test_warnings_come_through_before_and_after_the_broker_is_killed(lab, scheme):
    port, relay, web = lab.port(), lab.socket(), lab.web({"/b.xml": live("b")})
    tls = f"certfile {lab.folder}/cert.pem", f"keyfile {lab.folder}/key.pem"
    broker = Broker(
        lab, f"listener {port} {HOST}", "protocol websockets", "socket_domain ipv4", *tls
    )
    feed = feed_at(broker, scheme, port if scheme == "wss" else None)
    daemon = gateway(lab, [relay], feed, repeat=1).start()
    wait_until(lambda: daemon.lines("feed_connected"))
    broker.publish(TOPIC, notification("1", inline=live("a")))
    assert names(relay, 1) == {"a"}

    broker.process.kill()
    broker.process.wait()
    assert daemon.warning("it is down")
    broker.start()
    wait_until(lambda: daemon.lines("feed_connected")[1:])
    broker.publish(TOPIC, b"x" * (2 << 20), b"junk", notification("2", f"{web.url}/b.xml"))
    assert names(relay, 1) == {"b"}
    assert not any("down" in one for one in daemon.status()["warnings"])
    assert "p%40ss" not in daemon.log.read_text() + str(daemon.status())
    assert daemon.stop() == 0


def connected(daemon, times=1):
    wait_until(lambda: len(daemon.lines("feed_connected")) >= times)
    return daemon


def test_what_is_published_during_an_outage_arrives(lab):
    broker, relay = Broker(lab), lab.socket()
    daemon = connected(gateway(lab, [relay], feed_at(broker), repeat=1).start())
    daemon.process.send_signal(signal.SIGSTOP)  # so that it cannot be back before we publish
    broker.stop()
    broker.start()
    broker.publish(TOPIC, notification("1", inline=live("a")))
    daemon.process.send_signal(signal.SIGCONT)
    assert names(relay, 1) == {"a"}
    sessions = [(one["resumed"], one["kept_s"]) for one in daemon.lines("feed_session")]
    assert (sessions[0], sessions[-1]) == ((False, 3600), (True, 3600))


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_an_area_announced_during_a_restart_is_added_to_the_others(lab, how):
    broker, relay = Broker(lab), lab.socket()
    gale = live("gale", info([zones(1), zones(2)]))
    first, second = (
        with_geometry(notification(str(index), inline=gale), around(town), indexArea=index)
        for index, town in enumerate([OSLO, BERGEN])
    )
    daemon = connected(gateway(lab, [relay], feed_at(broker), repeat=1).start())
    broker.publish(TOPIC, first)
    assert reached([wire.decode(relay.take()[0])]) == {OSLO}
    wait_until(lambda: state.load(daemon.folder / "state/gateway.db").archive.messages)
    getattr(daemon, how)()
    broker.publish(TOPIC, second)
    daemon.start()
    newest = {}
    while BERGEN not in reached(newest.values()):
        alert = wire.decode(relay.take()[0])
        newest[alert.event_id] = alert
    assert reached(newest.values()) == {OSLO, BERGEN}


def test_twins_have_a_session_each_even_if_one_is_a_copy(lab):
    broker, relays = Broker(lab), [lab.socket(), lab.socket()]
    first, second = (gateway(lab, [one], feed_at(broker), repeat=1) for one in relays)
    connected(first.start()).stop()
    shutil.copytree(first.folder / "state", second.folder / "state")
    connected(second.start()).stop()
    broker.publish(TOPIC, notification("1", inline=live("a")))
    for daemon, relay in zip((first, second), relays, strict=True):
        daemon.start()
        assert names(relay, 1) == {"a"}


def test_a_change_of_topics_loses_nothing_on_those_that_stay(lab):
    broker, relay = Broker(lab, "log_type unsubscribe"), lab.socket()
    removed, added = (TOPIC.replace("qq-", one) for one in ("yy-", "zz-"))
    daemon = gateway(lab, [relay], feed_at(broker) | {"topics": [TOPIC, removed]}, repeat=1)
    connected(daemon.start()).stop()
    broker.publish(removed, notification("1", inline=live("removed")))
    broker.publish(TOPIC, notification("2", inline=live("kept")))
    daemon.configure(feeds=[feed_at(broker) | {"topics": [TOPIC, added]}])
    daemon.start()
    assert names(relay, 1) == {"kept"}
    assert daemon.metric("feed_entries_total", result="converted") == 1
    wait_until(lambda: removed in broker.log.read_text())


def test_a_topic_that_is_removed_from_the_config_is_heard_no_more(lab):
    broker, relay, other = Broker(lab), lab.socket(), TOPIC.replace("qq-", "zz-")
    daemon = gateway(lab, [relay], feed_at(broker) | {"topics": [TOPIC, other]}, repeat=1)
    connected(daemon.start())
    daemon.configure(feeds=[feed_at(broker) | {"topics": [TOPIC]}])
    daemon.reload()
    connected(daemon, times=2)
    broker.publish(other, notification("1", inline=live("removed")))
    broker.publish(TOPIC, notification("2", inline=live("kept")))
    assert names(relay, 1) == {"kept"}
    assert daemon.metric("feed_entries_total", result="converted") == 1


@pytest.mark.parametrize("version", [5, 4], ids=["no sessions", "only MQTT 3.1.1"])
def test_a_broker_that_refuses_a_lasting_session_is_heard_without_one(lab, version):
    with socket.create_server((HOST, port := lab.port())) as server:
        server.settimeout(60)
        feed = {"url": f"mqtt://{HOST}:{port}", "topics": [TOPIC]}
        daemon = gateway(lab, [lab.socket()], feed).start()
        for _ in range(3):
            client = lab.enter_context(server.accept()[0])
            asked, flags = client.recv(1000).partition(b"MQTT")[2][:2]
            if asked == version and flags & 2:  # a clean start
                break
            client.sendall(bytes.fromhex("2003008500" if version == 5 else "20020001"))
        properties = b"\0" if version == 5 else b""
        client.sendall(bytes([0x20, 2 + len(properties), 0, 0]) + properties)
        packet_id = client.recv(1000)[2:4]
        client.sendall(bytes([0x90, 3 + len(properties)]) + packet_id + properties + b"\1")
        assert connected(daemon).first_line("feed_session")["kept_s"] == 0


def test_a_wrong_login_and_a_silent_topic_are_warnings(lab):
    broker = Broker(lab)
    wrong = feed_at(broker, password="sesame") | {"name": "wrong"}
    quiet = feed_at(broker) | {"name": "quiet", "silent_after_s": 1}
    daemon = gateway(lab, [lab.socket()], wrong, quiet).start()
    assert "refused the connection" in daemon.warning("wrong")
    assert "silent" in daemon.warning("quiet")
    assert "sesame" not in daemon.log.read_text()
    daemon.configure(feeds=[feed_at(broker) | {"name": "wrong"}])
    daemon.reload()
    wait_until(lambda: not any("feed" in one for one in daemon.status()["warnings"]))


def test_a_server_that_never_answers_is_a_warning(lab):
    with socket.create_server((HOST, port := lab.port())):
        feed = {"url": f"mqtt://{HOST}:{port}", "topics": [TOPIC]}
        daemon = gateway(lab, [lab.socket()], feed).start()
        (line,) = wait_until(lambda: daemon.lines("feed_failing"), 60)
    assert "has not taken our subscription" in line["cause"]


def test_a_burst_of_5000_loses_no_warning(lab):
    broker, relay = Broker(lab), lab.relay()
    web = lab.web({f"/{number}": live(f"w{number}") for number in range(0, 5000, 5)})
    daemon = gateway(lab, [relay], feed_at(broker)).start()
    wait_until(lambda: daemon.lines("feed_connected"))
    burst = [
        notification(str(n), f"{web.url}/{n}", inline=live(f"w{n}") if n % 5 else None)
        for n in range(5000)
    ]
    broker.publish(TOPIC, *burst)
    held = 0
    while held < 5000:  # a busy machine may take long, so only a standstill fails
        time.sleep(1)
        wait_until(lambda before=held: relay.metric("replay_entries") > before, 150)
        held = relay.metric("replay_entries")
    assert held == 5000
