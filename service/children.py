"""The server's child processes. They get their settings through a pipe, so `ps` shows no secret."""

import multiprocessing
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from fetfit.service.telemetry import log_as_json, log_fault

Pipe = Connection


class Child:
    """Runs `main(pipe, *arguments)`. Its pipe closes when the server dies, and it must then end."""

    def __init__(self, main: Callable[..., None], *arguments: Any) -> None:
        context = multiprocessing.get_context("spawn")  # gRPC does not survive a fork.
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_enter, args=(main, theirs, *arguments))
        self.process.start()
        theirs.close()

    def kill(self) -> None:
        """End it, and whatever it started."""
        assert self.process.pid
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        self.process.join()


def _enter(main: Callable[..., None], pipe: Pipe, *arguments: Any) -> None:
    os.setsid()  # Ctrl-C is for the server, which then drains.
    os.set_inheritable(pipe.fileno(), False)
    os.nice(5)  # On a busy machine, calls are answered first.
    log_as_json()
    try:
        main(pipe, *arguments)
    except Exception as error:
        log_fault("child process failed", error, process=main.__name__)
        os._exit(1)
