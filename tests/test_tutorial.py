"""The tutorial's own commands, typed into one shell, against the output that it shows."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress
from functools import cache

import pytest

from tests.harness import PATIENCE_S, ROOT, WARNRELAY, get

STEP = re.compile(
    r"```sh\n(?P<commands>.*?)```\n(?:\n```text\n(?P<shown>.*?)```)?"
    r"|<http://127\.0\.0\.1:(?P<page_port>\d+)/>",
    re.DOTALL,
)
PORT = re.compile(r"\b93\d\d\b")
KEY_OR_TIME = re.compile(r"[0-9a-f]{64}|\d{4}-\d\d-\d\dT[\d:]{8}Z|\d\d:\d\d UTC on \d+ \w+ \d{4}")
# A reader who is too quick for a daemon would simply type these again.
REPEATABLE = ("warnrelay status ", "warnrelay sink test ", "cat phone.txt", "cat home.txt")
END = "-- the commands have finished --\n"


class Shell:
    """One bash, in which `warnrelay` and `python3` are those under test."""

    def __init__(self, folder):
        tools = folder / "bin"
        tools.mkdir()
        for name, command in {"warnrelay": WARNRELAY, "python3": [sys.executable]}.items():
            (tools / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
            (tools / name).chmod(0o755)
        environment = {
            "PATH": f"{tools}:{os.environ['PATH']}",
            "PYTHONPATH": str(ROOT),
            "TZ": "UTC",
            "no_proxy": "127.0.0.1",
        }
        self._bash = subprocess.Popen(
            ["bash"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            cwd=folder,
            env=os.environ | environment,
            start_new_session=True,
        )

    def run(self, commands):
        # The braces keep a command from reading the script as its input.
        self._bash.stdin.write(f"{{\n{commands}}} < /dev/null\nprintf %s {shlex.quote(END)}\n")
        self._bash.stdin.flush()
        output = ""
        while not output.endswith(END):
            line = self._bash.stdout.readline()
            assert line, f"the shell ended after:\n{output}"
            output += line
        return output.removesuffix(END)

    def close(self):
        with suppress(ProcessLookupError):
            os.killpg(self._bash.pid, signal.SIGKILL)  # with the daemons that it started
        self._bash.communicate()


def is_as_shown(output, shown):
    """A line of only "…" stands for any lines, and one within a line for any text."""
    pattern = ""
    for line in KEY_OR_TIME.sub("…", shown).splitlines():
        if line == "…":
            pattern += r"(?:.*\n)*?"
        else:
            pattern += ".*".join(map(re.escape, line.split("…"))) + r"\n"
    return re.fullmatch(pattern, output) is not None


def follow(shell, commands, shown):
    deadline = time.monotonic() + PATIENCE_S
    while not is_as_shown(output := shell.run(commands), shown):
        may_repeat = commands.startswith(REPEATABLE) and time.monotonic() < deadline
        assert may_repeat, f"{commands}\nprinted:\n{output}\nbut the tutorial shows:\n{shown}"
        time.sleep(0.1)


@pytest.mark.timeout(300)  # it starts about twenty processes, one after another
def test_the_tutorial_prints_what_it_shows(lab, tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text()
    after_installing = page[page.index("\n## 1. ") :]
    free_port_for = cache(lambda _: str(lab.port()))
    text = PORT.sub(lambda port: free_port_for(port[0]), after_installing)
    steps = list(STEP.finditer(text))
    assert sum(bool(step["shown"]) for step in steps) == text.count("```text")

    with closing(Shell(tmp_path)) as shell:
        for step in steps:
            if step["page_port"]:
                assert get(int(step["page_port"]), "/").status == 200
            else:
                follow(shell, step["commands"], step["shown"] or "")

    for log in tmp_path.glob("*.log"):
        assert "Traceback" not in log.read_text()


def test_output_that_the_tutorial_does_not_show_is_noticed():
    assert is_as_shown("up 3 s\na\nb\ndone\n", shown="up … s\n…\ndone\n")
    assert not is_as_shown("up 3 s\nError\n", shown="up … s\n")
    assert not is_as_shown("Error\n", shown="")
