"""Against a real Mosquitto, with TLS and a login."""

import json
import re

from tests.harness import certificate, wait_until
from tests.kit import CANCEL, HOSTILE, ORIGIN, fresh
from tests.system.mosquitto import Broker
from warnrelay import wire


def test_nothing_is_lost_through_a_broker_outage_and_kill_9(lab):
    broker, origin = Broker(lab), lab.socket()
    broker.messages("-E")
    client = lab.daemon(command=["listen"], sinks=[broker.sink()]).start()
    origin.to(client, first := fresh(1, hazard_name=HOSTILE))
    wait_until(lambda: client.metric("sink_delivered_total", sink="mqtt"))
    broker.stop()
    origin.to(client, *(later := [fresh(2), fresh(1, 1, flags=CANCEL)]))
    wait_until(lambda: client.metric("sink_failures_total") >= 4)
    client.kill()
    client.start()
    wait_until(lambda: client.metric("sink_failures_total"))
    broker.start()
    wait_until(lambda: client.metric("sink_pending") == 0)

    messages = broker.messages("-W", "2")
    assert {(topic, qos) for topic, qos, _ in messages} == {("warn", 1), ("warn/packet", 1)}
    packets = [payload for topic, _, payload in messages if topic == "warn/packet"]
    assert set(packets) == {first, *later}
    assert wire.verify(packets[0], ORIGIN.public_key)
    assert json.loads(messages[0][2])["hazard_name"] == HOSTILE


def test_a_wrong_password_and_an_unknown_certificate_are_reported(lab):
    broker = Broker(lab)
    relay = lab.relay(sinks=[broker.sink(password="wrong"), broker.sink(ca_file=None)])
    lab.socket().to(relay, fresh())
    wait_until(lambda: all(found["problem"] for found in relay.status()["sinks"]))
    login, tls = (found["problem"] for found in relay.status()["sinks"])
    assert "authorized" in login
    assert "CERTIFICATE_VERIFY_FAILED" in tls


def key_pair(folder):
    folder.mkdir()
    cert, key = certificate(folder)
    return {"cert_file": str(cert), "key_file": str(key)}


def outcome(lab, sink):
    """The sink's problem with one alert, or None if it is delivered."""
    relay = lab.relay(sinks=[sink])
    lab.socket().to(relay, fresh())
    wait_until(lambda: relay.metric("sink_delivered_total") + relay.metric("sink_failures_total"))
    return relay.status()["sinks"][0]["problem"]


def test_the_default_client_id_is_one_that_every_broker_must_allow(lab):
    broker = Broker(lab, "allow_zero_length_clientid false")
    assert outcome(lab, broker.sink()) is None
    assert re.search(r" as [a-z0-9]{23} ", broker.log.read_text())


def test_a_client_id_is_sent_and_its_refusal_is_reported(lab):
    broker = Broker(lab, "clientid_prefixes relay-")
    assert outcome(lab, broker.sink(client_id="relay-a")) is None
    assert " as relay-a " in broker.log.read_text()
    assert "the broker refused" in outcome(lab, broker.sink(client_id="stranger"))


def test_only_the_right_client_certificate_is_let_in(lab):
    ours = key_pair(lab.folder / "ours")
    other = key_pair(lab.folder / "other")
    options = ["require_certificate true", f"cafile {ours['cert_file']}"]
    broker = Broker(lab, *options)
    assert outcome(lab, broker.sink(**ours)) is None
    for refused in (broker.sink(**other), broker.sink()):
        assert re.match("the broker refused.*client certificate", outcome(lab, refused))


def test_a_plain_url_for_a_tls_port_is_reported(lab):
    broker = Broker(lab)
    url = broker.sink()["url"].replace("mqtts", "mqtt")
    assert "mqtts://" in outcome(lab, broker.sink(url=url, ca_file=None))
