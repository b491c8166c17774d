from pathlib import Path

import pytest

from warnrelay.cli.container_health import config_of

INIT = "dumb-init --single-child -- warnrelay"


@pytest.mark.parametrize(
    "command",
    [
        f"{INIT} run --config /w.toml",
        f"{INIT} listen --json -c /w.toml",
        f"{INIT} cap gateway --config=/w.toml",
        f"/sbin/docker-init -- {INIT} run -c/w.toml",
        "python3 /opt/warnrelay/bin/warnrelay run -c /w.toml",
    ],
)
def test_the_daemons_config_is_found(command):
    assert config_of(command.split()) == Path("/w.toml")


@pytest.mark.parametrize("command", [f"{INIT} run", "sh -c start.sh"])
def test_there_may_be_no_config(command):
    assert config_of(command.split()) is None
