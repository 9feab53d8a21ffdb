"""Many small jobs from many clients at once: is any lost or doubled, does memory grow, and is status quick?

Usage: .venv/bin/python benchmarks/service_load.py [--clients N] [--jobs N]
It starts its own server on loopback, and exits with 1 if a target is missed.
"""

import argparse
import json
import multiprocessing
import os
import random
import secrets
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil
from common import FETFIT

import fetfit
from fetfit.v1.job_pb2 import JOB_STATE_SUCCEEDED

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "finfet.csv"
RECIPE = """
format = 1
model = "mvs"
stages = [{ name = "all", parameters = ["energy_diff_volt", "n0"], strategy = "lsq", trajectories = 1, points = 8 }]
"""
STATUS_SECONDS = 1.0
"""How often each client asks for a job's state."""
MOST_MILLISECONDS, MOST_GROWTH, MOST_SECONDS = 100.0, 0.05, 3600.0


@dataclass
class Tally:
    submitted: list[str] = field(default_factory=list)
    listed: list[str] = field(default_factory=list)
    successes: list[str] = field(default_factory=list)
    """A job for each event that says that it succeeded."""
    cards: set[str] = field(default_factory=set)
    milliseconds: list[float] = field(default_factory=list)
    collected: int = 0


@contextmanager
def serving(folder: Path, tokens: list[str]) -> Iterator[tuple[str, psutil.Process]]:
    env = os.environ | {"FETFIT_TOKENS": "\n".join(f"client{k} {token}" for k, token in enumerate(tokens))}
    command = [str(FETFIT), "serve", "--listen=127.0.0.1:0", f"--state={folder}/state", "--drain-seconds=0"]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True, env=env) as server,
    ):
        try:
            assert server.stdout
            if not (line := server.stdout.readline()):
                sys.exit((folder / "log").read_text())
            yield line.split()[-1], psutil.Process(server.pid)
        finally:
            server.terminate()


def be_a_client(address: str, token: str, recipe: Path, jobs: int, tally: Tally) -> None:
    """Submit all the jobs, then follow each and collect its card."""
    with fetfit.Client(address, token=token, patience=10) as client:
        mine = [client.submit(EXAMPLE, model="mvs", recipe=recipe).id for _ in range(jobs)]
        for job in mine:
            tally.successes += [
                job for e in client.watch(job) if e.state_changed.state == JOB_STATE_SUCCEEDED
            ]
            tally.cards.add(client.result(job).card)
            tally.collected += 1
        tally.submitted += mine
        tally.listed += [job.id for job in client.jobs()]


def time_status(address: str, tokens: list[str], going: Path) -> list[float]:
    """Each client asks for a job's state while that file exists. Gives the calls' milliseconds.

    It has a process of its own, or it would also time the other threads' hold on the interpreter.
    """

    def ask(token: str) -> list[float]:
        job, milliseconds = None, []
        with fetfit.Client(address, token=token, patience=10) as client:
            while going.exists():
                if job := job or next(client.jobs(), None):
                    began = time.perf_counter()
                    client.get(job)
                    milliseconds.append(1000 * (time.perf_counter() - began))
                time.sleep(random.uniform(0, 2 * STATUS_SECONDS))
        return milliseconds

    with ThreadPoolExecutor(len(tokens)) as threads:
        return [value for values in threads.map(ask, tokens) for value in values]


@contextmanager
def timing_status(address: str, tokens: list[str], going: Path, tally: Tally) -> Iterator[None]:
    going.touch()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        timed = process.submit(time_status, address, tokens, going)
        try:
            yield
        finally:
            going.unlink()
        tally.milliseconds = timed.result()


def megabytes(server: psutil.Process) -> tuple[float, float]:
    """Resident in the process that answers calls, and in its own children: the runner and the checkers."""
    children = 0
    for child in server.children():
        with suppress(psutil.NoSuchProcess):
            children += child.memory_info().rss
    return server.memory_info().rss / 1e6, children / 1e6


def measure(folder: Path, clients: int, jobs: int) -> bool:
    tokens, tally, recipe = [secrets.token_hex(16) for _ in range(clients)], Tally(), folder / "recipe.toml"
    recipe.write_text(RECIPE)
    samples, began = [], time.monotonic()
    with (
        ThreadPoolExecutor(clients) as threads,
        serving(folder, tokens) as (address, server),
        timing_status(address, tokens, folder / "going", tally),
    ):
        runs = [
            threads.submit(be_a_client, address, token, recipe, jobs // clients, tally) for token in tokens
        ]
        while not all(run.done() for run in runs) and time.monotonic() - began < MOST_SECONDS:
            time.sleep(0.5)
            samples.append((tally.collected / jobs, *megabytes(server), os.getloadavg()[0]))
        for run in runs:
            run.result(timeout=0)
    print(f"{jobs} jobs from {clients} clients in {time.monotonic() - began:.0f} s on {os.cpu_count()} cores")
    lines = [json.loads(line) for line in (folder / "log").read_text().splitlines() if line.startswith("{")]
    logged = [line["job"] for line in lines if line["event"] == "job succeeded"]
    return all(
        [report_jobs(tally, logged), report_memory(np.array(samples)), report_status(tally.milliseconds)]
    )


def report_jobs(tally: Tally, logged: list[str]) -> bool:
    wanted = Counter(set(tally.submitted))
    seen = [Counter(jobs) for jobs in (tally.submitted, tally.listed, tally.successes, logged)]
    lost = {job for count in seen for job in wanted - count}
    doubled = {job for count in seen for job in count - wanted}
    print(
        f"Lost: {len(lost)}. Doubled: {len(doubled)}. Different cards for the one seed: {len(tally.cards)}."
    )
    return not lost and not doubled and len(tally.cards) == 1


def report_memory(samples: np.ndarray) -> bool:
    """The first quarter of the jobs loads the libraries, so growth counts from the second."""
    print(f"Load average: {samples[:, 3].mean():.1f}")
    quarter = np.minimum(samples[:, 0] * 4, 3).astype(int)
    flat = True
    for name, column in (("Server", samples[:, 1]), ("Runner and checkers", samples[:, 2])):
        peaks = [column[quarter == k].max(initial=0) for k in range(4)]
        print(f"{name}, peak MB in each quarter of the jobs: {', '.join(f'{peak:.0f}' for peak in peaks)}")
        flat &= peaks[3] <= (1 + MOST_GROWTH) * peaks[1]
    return flat


def report_status(milliseconds: list[float]) -> bool:
    median, high, worst = np.percentile(milliseconds, [50, 99, 100])
    print(
        f"{len(milliseconds)} status calls, in ms: median {median:.1f}, 99th percentile {high:.1f}, worst {worst:.0f}"
    )
    return high < MOST_MILLISECONDS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=200)
    given = parser.parse_args()
    if not 0 < given.clients <= given.jobs or given.jobs % given.clients:
        parser.error("--jobs must be a multiple of --clients, and both above 0.")
    with tempfile.TemporaryDirectory() as folder:
        if not measure(Path(folder), given.clients, given.jobs):
            sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
