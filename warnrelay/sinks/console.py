"""What `listen` prints: one line for each notice."""

import json
import os
import sys
import time
from functools import partial

from warnrelay.core.phrase import notice_line
from warnrelay.errors import OperationError
from warnrelay.service.tasks import in_thread
from warnrelay.sinks.sink import DeliveryError


class Console:
    """A sink that writes to standard output."""

    def __init__(self, *, as_json: bool) -> None:
        self._as_json = as_json

    async def deliver(self, body: str) -> None:
        line = body if self._as_json else notice_line(json.loads(body), time.time())
        data = f"{line}\n".encode(getattr(sys.stdout, "encoding", "utf-8"), "backslashreplace")
        try:
            while data:  # on a thread, since nothing may be reading
                written = await in_thread(partial(os.write, 1, data))
                data = data[written:]
        except BrokenPipeError:
            raise OperationError("standard output was closed") from None
        except OSError as error:
            raise DeliveryError(error.strerror or str(error)) from None

    async def rest(self) -> None:
        """It holds nothing between notices."""
