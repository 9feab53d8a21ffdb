"""Starting Ray's processes without a fork of this one."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

_LAUNCHER = """
import ctypes, os, signal, sys
ctypes.CDLL(None).prctl(1, signal.SIGKILL, 0, 0, 0)  # PR_SET_PDEATHSIG
if os.getppid() != int(sys.argv[1]):
    sys.exit(1)
for ignored in (signal.SIGPIPE, signal.SIGXFSZ):
    signal.signal(ignored, signal.SIG_DFL)
os.execvp(sys.argv[2], sys.argv[2:])
"""


@contextmanager
def without_fork() -> Iterator[None]:
    """Within this, a Ray node can start although the program has a gRPC channel open.

    Ray runs Python between fork and exec, so that its processes die with this one and do not get Ctrl-C.
    A real fork restarts gRPC's threads in the child, which then often aborts. A launcher does the same
    for them after the exec.
    """
    from ray._private import services, utils

    if sys.platform == "linux" and utils.detect_fate_sharing_support():  # type: ignore[no-untyped-call]
        with mock.patch.object(services, "ConsolePopen", _launch):
            yield
    else:
        yield


def _launch(command: list[str], preexec_fn: object, **options: Any) -> "subprocess.Popen[bytes]":
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        return subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _LAUNCHER, str(os.getpid()), *command], **options
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
