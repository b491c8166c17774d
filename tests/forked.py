"""Runs a command in a real process, forked from one that has already imported the libraries.

Importing them takes ten times as long as most commands do, and the tests run hundreds.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_PRELOADED = ["master", "node", "send", "starter", "status"]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([f"warnrelay.cli.{name}" for name in _PRELOADED])


def run_forked(arguments, env, stdin, cwd):
    """Like `subprocess.run` of `warnrelay`, with its output captured."""
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("stdin", "stdout", "stderr")]
        streams[0].write_bytes(stdin)
        process = _CONTEXT.Process(target=_main, args=(arguments, env, cwd, streams), daemon=True)
        process.start()
        process.join()
        stdout, stderr = (stream.read_bytes() for stream in streams[1:])
    return subprocess.CompletedProcess(arguments, process.exitcode, stdout, stderr)


def _main(arguments, env, cwd, streams):
    from warnrelay.cli import main

    for descriptor, path in enumerate(streams):
        os.dup2(os.open(path, os.O_RDWR | os.O_CREAT), descriptor)
    sys.stdin = os.fdopen(0, closefd=False)
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    sys.argv = ["warnrelay", *arguments]
    main()
