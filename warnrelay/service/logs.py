"""Logs that can neither fill a disk nor block the event loop."""

import logging
import os
import queue
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from warnrelay.core.budget import Budget
from warnrelay.core.describe import printable

MAX_WAITING_LINES = 2048
STUCK_S = 5.0
# For each kind of line.
BURST_LINES = 1000
LINES_PER_S = 1.0
PRIORITIES = {"debug": 7, "info": 6, "warning": 4, "error": 3}  # as in syslog(3)


class Log:
    """The process's log. Lines are rendered and written on a thread of their own."""

    def __init__(self, descriptor: int = 2) -> None:
        self.lost = 0
        self.level = "info"  # lines that matter less are left out
        self._to_journal = _is_journal(descriptor)
        self._descriptor = descriptor
        self._budgets: dict[str, Budget] = {}
        self._lines: queue.Queue[EventDict] = queue.Queue(MAX_WAITING_LINES)
        self._writing_since: float | None = None
        self._render: list[Processor] = [structlog.processors.JSONRenderer(default=str)]
        if os.isatty(descriptor):
            colors = "NO_COLOR" not in os.environ
            self._render = [
                _harmless,
                structlog.dev.ConsoleRenderer(colors=colors, sort_keys=False),
            ]
        logger = structlog.wrap_logger(
            structlog.ReturnLogger(),
            processors=[
                self._limit,
                structlog.processors.add_log_level,
                structlog.processors.TimeStamper(fmt="iso"),
                structlog.processors.format_exc_info,
                self._enqueue,
            ],
        ).bind()
        self.info = logger.info
        self.warning = logger.warning
        self.error = logger.error
        threading.Thread(target=self._write, name="log", daemon=True).start()

    @property
    def stuck(self) -> bool:
        since = self._writing_since
        return since is not None and time.monotonic() - since > STUCK_S

    def capture_libraries(self) -> None:
        """Send what libraries log through here, since their own handler would block."""
        logging.basicConfig(handlers=[_Bridge(self)], level=logging.WARNING, force=True)
        logging.captureWarnings(True)
        # It reports each malformed request, with a traceback, and anyone can send those.
        logging.getLogger("aiohttp.server").addFilter(_not_a_bad_request)

    def flush(self, timeout_s: float = 1.0) -> None:
        waiter = threading.Thread(target=self._lines.join, daemon=True)
        waiter.start()
        waiter.join(timeout_s)

    def _limit(self, _logger: WrappedLogger, level: str, line: EventDict) -> EventDict:
        if PRIORITIES[level] > PRIORITIES[self.level]:
            raise structlog.DropEvent
        # Event names are literals in our source, so this table is bounded.
        budget = self._budgets.setdefault(
            line["event"], Budget(burst=BURST_LINES, per_s=LINES_PER_S)
        )
        if not budget.spend(time.monotonic()):
            self.lost += 1
            raise structlog.DropEvent
        return line

    def _enqueue(self, _logger: WrappedLogger, _level: str, line: EventDict) -> EventDict:
        try:
            self._lines.put_nowait(line)
        except queue.Full:
            self.lost += 1
        raise structlog.DropEvent

    def _write(self) -> None:
        while True:
            line: Any = self._lines.get()
            prefix = f"<{PRIORITIES[line['level']]}>" if self._to_journal else ""
            for processor in self._render:
                line = processor(None, "", line)
            data = f"{prefix}{line}\n".encode(errors="backslashreplace")
            self._writing_since = time.monotonic()
            try:
                while data:
                    written = os.write(self._descriptor, data)
                    data = data[written:]
            except OSError:
                self.lost += 1
            self._writing_since = None
            self._lines.task_done()


class _Bridge(logging.Handler):
    """Passes the standard library's log records to our log."""

    def __init__(self, log: Log) -> None:
        super().__init__()
        self._log = log

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(Exception):
            detail = record.getMessage()[:1000]
            self._log.warning("library", name=record.name, detail=detail, exc_info=record.exc_info)


def _is_journal(descriptor: int) -> bool:
    """The journal reads a priority from the start of each line: systemd.exec(5), sd-daemon(3)."""
    try:
        stream = os.fstat(descriptor)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def _not_a_bad_request(record: logging.LogRecord) -> bool:
    error = record.exc_info[1] if record.exc_info else sys.exception()
    return not type(error).__module__.startswith("aiohttp.http_exceptions")


def _harmless(_logger: WrappedLogger, _level: str, line: EventDict) -> EventDict:
    return {
        key: printable(value) if isinstance(value, str) and key != "exception" else value
        for key, value in line.items()
    }
