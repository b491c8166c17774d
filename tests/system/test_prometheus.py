import json
import re
import shutil
from contextlib import suppress
from urllib.parse import quote

import yaml

from tests.harness import HOST, ROOT, get, key_file, wait_until
from tests.kit import ORIGIN, fresh, new
from tests.system.machines import run

FOLDER = ROOT / "config/prometheus"
RULES = yaml.safe_load((FOLDER / "warnrelay.rules.yml").read_text())["groups"][0]["rules"]


def test_every_rule_has_a_passing_case_and_a_runbook_entry():
    run("promtool", "check", "config", FOLDER / "prometheus.yml")
    run("promtool", "test", "rules", cases := ROOT / "tests/system/rules.test.yml")
    names = [rule["alert"] for rule in RULES]
    assert re.findall(r"alertname: (\w+)", cases.read_text()) == names
    runbook = (ROOT / "docs/monitoring.md").read_text().partition("\n## Runbook\n")[2]
    assert re.findall(r"^\| `(\w+)` \|", runbook.partition("\n## ")[0], re.M) == names


def test_a_real_prometheus_scrapes_fires_and_answers_every_dashboard_query(lab):
    peers = [lab.socket() for _ in range(30)]  # enough to be rendered in several pieces
    relay = lab.relay(
        peers, sync={"urls": [lab.web().url]}, sinks=[{"type": "command", "argv": ["true"]}]
    )
    origin = {"key_id": 7, "key_file": str(key_file(lab.folder / "key", ORIGIN))}
    gateway = lab.daemon(
        [relay], ("cap", "gateway"), origin=origin, feeds=[{"folder": "."}]
    ).start()
    exported = ""
    for daemon in (relay, gateway):
        exported += (text := get(daemon.http, "/metrics").body.decode())
        run("promtool", "check", "metrics", input=text)
    assert [name for name in re.findall(r"warnrelay_\w+", str(RULES)) if name not in exported] == []

    shutil.copytree(FOLDER, folder := lab.folder / "prometheus")
    config, rules, port = folder / "prometheus.yml", folder / "warnrelay.rules.yml", lab.port()
    targets = json.dumps([f"{HOST}:{daemon.http}" for daemon in (relay, gateway)])
    config.write_text(
        re.sub("targets: .*", f"targets: {targets}", config.read_text()).replace("15s", "1s")
    )
    rules.write_text(rules.read_text().replace("for: 2m", "for: 2s"))
    paths = f"--config.file={config}", f"--storage.tsdb.path={folder}/data"
    lab.spawn("prometheus", *paths, f"--web.listen-address={HOST}:{port}")

    def query(expression):
        with suppress(ConnectionError, json.JSONDecodeError):  # it is still starting
            return json.loads(get(port, f"/api/v1/query?query={quote(expression)}").body)["data"][
                "result"
            ]

    lab.socket().to(relay, fresh(), new(3, 8))
    (firing,) = wait_until(lambda: query('ALERTS{alertstate="firing"}'), 60)
    assert firing["metric"]["alertname"] == "WarnrelayRegistryOutOfSync"
    for panel in json.loads((FOLDER / "grafana-dashboard.json").read_text())["panels"]:
        expression = (
            panel["targets"][0]["expr"].replace("$instance", ".*").replace("$__rate_interval", "1m")
        )
        wait_until(lambda expression=expression: query(expression))
