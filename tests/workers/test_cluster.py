"""The embedded Ray, in a program of the user's."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

from support.commands import EXAMPLE
from support.servers import eventually

NO_FORKS = """
import os, sys, fetfit
os.register_at_fork(before=lambda: os._exit(3))
fetfit.extract(sys.argv[1], model="bsimcmg", strategy="lsq", workers=1)
"""
WAITS = """
import sys
from fetfit.workers.cluster import connect
with connect(cpus=1):
    print(flush=True)
    sys.stdin.read()
"""


def test_an_extraction_never_forks_and_leaves_no_temporary_file():
    """With a gRPC channel open, such as a Client's, about one fork in ten aborts."""
    with tempfile.TemporaryDirectory() as folder:
        command, environment = [sys.executable, "-c", NO_FORKS, EXAMPLE], os.environ | {"TMPDIR": folder}
        subprocess.run(command, env=environment, timeout=240, check=True)
        eventually(lambda: not list(Path(folder).iterdir()))


def test_ray_dies_with_a_program_that_is_killed():
    with tempfile.TemporaryDirectory(prefix="", dir="/tmp") as folder:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(
            [sys.executable, "-c", WAITS], env=os.environ | {"TMPDIR": folder}, **pipes
        ) as program:
            program.stdout.readline()
            children = psutil.Process(program.pid).children()
            family = psutil.Process(program.pid).children(recursive=True)
            assert {child.name() for child in children} == {"gcs_server", "raylet"}
            program.kill()
        left = psutil.wait_procs(children, timeout=10)[1]
        assert [process for process in left if process.status() != psutil.STATUS_ZOMBIE] == []
        for agent in family:  # These would follow within about a minute.
            with suppress(psutil.NoSuchProcess):
                agent.kill()
