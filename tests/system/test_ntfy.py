"""Against a real ntfy, on a host with only loopback, so that nothing can reach ntfy.sh."""

import json
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.harness import HOST, ROOT, WARNRELAY, get, wait_until
from tests.kit import CANCEL, URGENT, fresh
from tests.system.machines import Host, Origin, run

PORT = 8080
SOURCES = Path("/etc/apt/sources.list.d/debian.sources")
HIGHEST = 5


@pytest.fixture(scope="session")
def ntfy_program(tmp_path_factory):
    """Debian 13's, which runs on Debian 12. It comes from the mirrors that this machine uses."""
    program = ROOT / ".cache/ntfy"
    if not program.exists():
        folder = tmp_path_factory.mktemp("ntfy")
        sources = []
        if SOURCES.exists():
            sources.append(folder / "trixie.sources")
            sources[0].write_text(SOURCES.read_text().replace("bookworm", "trixie"))
        options = ("--mode=root", "--variant=extract", "--include=ntfy")
        run("mmdebstrap", *options, "trixie", folder / "root", *sources)
        program.parent.mkdir(exist_ok=True)
        Path(shutil.copy(folder / "root/usr/bin/ntfy", f"{program}.new")).rename(program)
    return program


class Ntfy:
    def __init__(self, lab, program, config=""):
        self.host = Host(lab)
        (path := lab.folder / "ntfy.yml").write_text(config)
        self._command = [program, "serve", "--config", path, "--listen-http", f"{HOST}:{PORT}"]
        self._lab = lab
        self.sink = {"type": "apprise", "url": f"ntfy://{HOST}:{PORT}/s3cret?mode=private"}

    def start(self):
        self._lab.spawn(*self.host.prefix, *self._command, stderr=subprocess.DEVNULL)

        def answers():
            with suppress(ConnectionError):
                return self.host.call(get, PORT, "/v1/health").status == 200

        wait_until(answers)
        return self

    def messages(self, count):
        def poll():
            lines = self.host.call(get, PORT, "/s3cret/json?poll=1").body.splitlines()
            return len(lines) >= count and [json.loads(line) for line in lines]

        return wait_until(poll)

    def sink_test(self):
        config = self._lab.daemon(sinks=[self.sink]).config
        command = [*self.host.prefix, *WARNRELAY, "sink", "test", "--config", config]
        return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def test_an_urgent_alert_outlasts_an_outage_and_is_loud_and_its_end_is_not(lab, ntfy_program):
    ntfy = Ntfy(lab, ntfy_program)
    relay = ntfy.host.relay(sinks=[ntfy.sink])
    origin = Origin(ntfy.host)
    origin.send(fresh(flags=URGENT, hazard_name="津波 *now* :fire: =?UTF-8?B?eA==?="))
    assert "refused" in wait_until(lambda: relay.lines("sink_failing"))[0]["cause"]
    ntfy.start().messages(1)
    origin.send(fresh(1, 1, flags=CANCEL))

    alert, ending = ntfy.messages(2)
    assert alert["title"] == "Geophysical alert - 津波 *now* :fire: = ?UTF-8?B?eA== ?="
    assert "津波 *now* :fire: =?UTF-8?B?eA==?=" in alert["message"]
    assert alert["priority"] == HIGHEST
    assert not {"content_type", "icon", "tags"} & alert.keys()
    assert ending["title"].startswith("Cancelled: ")
    assert "priority" not in ending
    assert "s3cret" not in relay.log.read_text()


def test_sink_test_arrives_as_a_test(lab, ntfy_program):
    ntfy = Ntfy(lab, ntfy_program).start()
    assert ntfy.sink_test().stdout == "apprise: delivered\n"
    (message,) = ntfy.messages(1)
    assert message["title"].startswith("TEST: ")
    assert "priority" not in message


def test_a_server_that_wants_a_login_says_so(lab, ntfy_program):
    config = f"auth-file: {lab.folder}/users.db\nauth-default-access: deny-all\n"
    result = Ntfy(lab, ntfy_program, config).start().sink_test()
    assert (result.returncode, result.stderr) == (1, "Error: apprise: HTTP 403 Forbidden\n")
