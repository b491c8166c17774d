import re

import pytest

from tests.harness import ROOT, registry_toml
from tests.kit import MASTER, ORIGIN
from warnrelay.daemon.registry_file import read_settings
from warnrelay.errors import InputError
from warnrelay.inputs.keys import create_private_key

KEY = MASTER.public_key.hex()
TRUST = f'[trust]\nmaster_key = "{KEY}"\n'


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "w.toml").write_text(text, **options)
        return read_settings(tmp_path / "w.toml")

    return read


def test_only_the_master_key_is_required(read, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/w")
    config, file = read(TRUST)
    assert (str(config.listen[0]), str(config.http.listen)) == ("[::]:9276", "127.0.0.1:9277")
    assert (str(config.state_dir), config.location, file) == ("/var/lib/w", None, None)


def test_the_environment_wins_and_is_enough_alone(read, monkeypatch):
    monkeypatch.setenv("WARNRELAY_TRUST__MASTER_KEY", ORIGIN.public_key.hex())
    monkeypatch.setenv("WARNRELAY_PEERS", '[{"address": "b:1", "send": false}]')
    monkeypatch.setenv("WARNRELAY_LOCATION__LAT", "5")
    monkeypatch.setenv("WARNRELAY_LOCATION__LON", "6")
    config, _ = read(TRUST + "[location]\nlat = 1\ncoverage_km = 2")
    assert (config.trust.master_key, config.peers[0].target) == (ORIGIN.public_key, ("b", 1))
    assert (config.here.lat, config.here.coverage_m) == (5, 2000)
    assert read_settings(None)[0].peers == config.peers


def test_relative_paths_start_at_the_config_file(read, tmp_path):
    (tmp_path / "r.toml").write_text(registry_toml(3, k7=ORIGIN))
    config, file = read(f'state_dir = "s"\n{TRUST}registry_file = "r.toml"')
    assert (config.state_dir, file.version) == (tmp_path / "s", 3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_reads_the_same_however_it_was_saved(read, encoding):
    text = TRUST + '[[peers]]\naddress = "b:1"\nname = "Zürich"\n'
    odd = text.replace("[trust]", "[Trust]").replace("address", "ADDRESS")
    assert read(odd, encoding=encoding, newline="\r\n") == read(text, encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "trust.master_key: is required"),
        ('[trust]\nmaster_key = "abc"', "trust.master_key: not an Ed25519"),
        (f"lisen = []\n{TRUST}", "lisen: unknown key; did you mean listen"),
        (f"_env_file = 'x'\n{TRUST}", "_env_file: unknown key"),
        (f"{TRUST}state_dir = 'x'", "trust.state_dir: unknown key; did you mean state_dir"),
        (f"{TRUST}[location]\nlat = 91\nlon = 0", "location.lat"),
        (f"{TRUST}[location]\nlat = nan\nlon = 0", "location.lat"),
        (f"{TRUST}[location]\nlat = 1", "location.lon: is required"),
        (f"{TRUST}[peers]\naddress = 'a'", "peers: must be a list"),
        (f"{TRUST}[[peers]]\naddress = 'a b'", "peers[1].address"),
        (f"{TRUST}[[peers]]\naddress = 'a:0'", "send = false"),
        (f"{TRUST}[[peers]]\naddress = 'a'\n[[peers]]\naddress = 'A:9276'", "used twice"),
        (f"{TRUST}[limits]\nmax_events_per_origin = true", "must be a number"),
        ("[trust", "not valid TOML"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(read, text, message):
    with pytest.raises(InputError, match=r"w\.toml: .*" + re.escape(message)):
        read(text)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("WARNRELAY_STATEDIR", "x", "did you mean WARNRELAY_STATE_DIR"),
        ("WARNRELAY_CLOCK__TRUST", "x", "unknown"),
        ("WARNRELAY_CLOCK__TRUSTED", "maybe", "clock.trusted"),
        ("WARNRELAY_PEERS", "a:1,b:2", "JSON"),
    ],
)
def test_a_mistake_in_the_environment_names_the_variable(read, monkeypatch, name, value, message):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=f"^{name}: .*{message}"):
        read(TRUST)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "registry_version: is required"),
        ("format = 2\nregistry_version = 1", "upgrade"),
        (registry_toml(1, k4294967296=ORIGIN), "origins[1].origin_key_id"),
        (registry_toml(1, k7=ORIGIN, k07=MASTER), "7 is listed twice"),
    ],
)
def test_a_mistake_in_the_registry_file_names_it(read, tmp_path, text, message):
    (tmp_path / "r.toml").write_text(text)
    with pytest.raises(InputError, match=r"r\.toml: .*" + re.escape(message)):
        read(TRUST + 'registry_file = "r.toml"')


def test_a_private_key_pasted_by_mistake_is_not_echoed(read, tmp_path):
    create_private_key(tmp_path / "key")
    pem = (tmp_path / "key").read_text()
    with pytest.raises(InputError, match="private key") as caught:
        read(f'[trust]\nmaster_key = """{pem}"""')
    assert pem.splitlines()[1][-20:] not in str(caught.value)


def test_the_example_shows_the_defaults_and_works_uncommented(read, tmp_path):
    example = re.sub("REPLACE[A-Z-]+", KEY, (ROOT / "config/warnrelay.toml").read_text())
    assert read(example) == read(TRUST)
    (tmp_path / "registry.toml").write_text((ROOT / "config/registry.toml").read_text())
    config, file = read(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", example))
    assert (len(config.peers), file.version) == (4, 0)
