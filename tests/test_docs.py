"""The manual against the product."""

import re
import tomllib

import pytest
from pydantic import TypeAdapter

from tests.harness import ROOT
from warnrelay.daemon.config import Config
from warnrelay.gateway.config import Config as GatewayConfig
from warnrelay.service.settings import _keys, load
from warnrelay.sinks.apprise_url import AppriseUrl
from warnrelay.sinks.settings import SinkSettings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_cited_tests_exist(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    tests = "".join(file.read_text() for file in (ROOT / "tests").rglob("test_*.py"))
    assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []


def test_the_architecture_page_lists_every_package():
    source = ROOT / "warnrelay"
    packages = {str(file.parent.relative_to(source)) for file in source.glob("*/**/__init__.py")}
    page = (ROOT / "docs/architecture.md").read_text()
    table = page.partition("## Packages")[2].partition("\n## ")[0]
    assert set(re.findall(r"^\| `([\w/]+)` \|", table, re.M)) == packages


def test_the_api_example_runs():
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S
    )
    names = {}
    exec(example, names)
    assert len(names["packet"]) == 132


def test_the_sink_recipes_are_valid_settings():
    manual = "".join(page.read_text() for page in PAGES)
    recipes = re.findall(r"```toml\n(\[\[sinks\]\].*?)```", manual, re.S)
    sinks = TypeAdapter(list[SinkSettings]).validate_python(
        tomllib.loads("".join(recipes))["sinks"]
    )
    assert {sink.type for sink in sinks} == {"apprise", "webhook", "command", "mqtt"}


def test_apprise_takes_the_urls_on_the_phones_page():
    page = (ROOT / "docs/phones.md").read_text()
    urls = re.findall(r"^\| [^|]+ \| `(\w+://[^`]+)` \|", page, re.M)
    assert len(urls) >= 5
    for url in urls:
        AppriseUrl(url, timeout_s=1, auto_priority=True)  # it sends nothing


def test_the_ready_gateway_configs_are_valid_settings(tmp_path):
    recipes = re.findall(r"```toml\n(\[.*?)```", (ROOT / "docs/cap.md").read_text(), re.S)
    assert len(recipes) == 3
    for recipe in recipes:
        rest = '[origin]\nkey_id = 1\nkey_file = "key"\n[[peers]]\naddress = "127.0.0.1"\n'
        (path := tmp_path / "gateway.toml").write_text(rest + recipe)
        assert load(GatewayConfig, path).feeds[0].complete


def test_every_metric_and_config_key_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    source = "".join(file.read_text() for file in (ROOT / "warnrelay").rglob("*.py"))
    metrics = re.findall(r'Family\(\s*"(\w+)"', source)
    keys = [key[-1] for model in (Config, GatewayConfig) for key in _keys(model, into_lists=True)]
    assert len(metrics) > 30
    assert [
        name for name in metrics + keys if not re.search(rf"[`.\[\n ]{name}[`.{{\] ]", manual)
    ] == []
