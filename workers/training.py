"""One training on Ray: the path that the command line, the API and the service all take."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import numpy as np
import ray

from fetfit.core.cards.write import card_text
from fetfit.core.exceptions import InputError
from fetfit.core.networks.about import About, TrainedDevice
from fetfit.core.networks.artifact import Arrays, Network, pack, unpack
from fetfit.core.networks.training import Learned, Placed, Simulated, TrainingWatcher
from fetfit.strategies.neural import load_method
from fetfit.strategies.neural.method import Design, Epoch, Fitted
from fetfit.workers.gpu import Hardware, hardware, network_pool
from fetfit.workers.pool import Pool

CHECKPOINT_SECONDS = 15.0
_MOST_AT_ONCE = 256
_MOST_FAILED = 0.5


@dataclass(frozen=True)
class Checkpoints:
    """Those of earlier attempts, and a way to store more. Each is safetensors."""

    kept: Mapping[str, bytes] = field(default_factory=dict)
    keep: Callable[[str, bytes], None] = lambda *_: None
    seconds: float = CHECKPOINT_SECONDS
    """How much training a lost worker may cost."""


def run_training(
    design: Design,
    pool: Pool,
    watcher: TrainingWatcher = lambda _: None,
    checkpoints: Checkpoints = Checkpoints(),
    cancel: threading.Event | None = None,
) -> tuple[Network, dict[str, bytes]]:
    """The network, and the files that go beside it. Resuming changes no weight."""
    began, shared = time.perf_counter(), ray.put(design)
    chunks, failed = _make_data(design, shared, pool, watcher, checkpoints, cancel)
    simulated = time.perf_counter()
    with network_pool(pool) as actors:
        fitted, where = _train(shared, chunks, actors, watcher, checkpoints, cancel)
    fitted = pool.map(_assess, [(shared, fitted)], cancel=cancel)[0]
    plan = design.plan
    about = About.model_validate(
        {
            "fetfit": metadata.version("fetfit"),
            "kind": design.kind,
            "model": plan.card.model.name,
            "polarity": plan.card.polarity,
            "card": card_text(plan.card),
            "ranges": design.ranges,
            "devices": [TrainedDevice.of(*pair) for pair in plan.subject.measurements.by_device().items()],
            "samples": design.samples,
            "failed": failed,
            "seed": plan.options.seed,
            "hardware": where.words,
            "seconds": {"data": simulated - began, "training": time.perf_counter() - simulated},
            "errors": fitted.errors,
            "settings": {**design.settings, **fitted.settings},
            "notes": design.notes,
        }
    )
    return Network(about, fitted.tensors), dict(fitted.files)


def _make_data(
    design: Design,
    shared: Any,
    pool: Pool,
    watcher: TrainingWatcher,
    checkpoints: Checkpoints,
    cancel: threading.Event | None,
) -> tuple[list[Any], int]:
    """A reference to each chunk, and the number of failures. The driver owns them, so they outlive any worker."""
    parts = [range(k, min(k + design.chunk, design.samples)) for k in range(0, design.samples, design.chunk)]
    stop = _Stop(cancel)

    def make(rows: range) -> tuple[Any, int, int]:
        name = f"data/{rows.start}"
        if name in checkpoints.kept:
            arrays: Arrays = unpack(checkpoints.kept[name])
        else:
            arrays = pool.map(_generate, [(shared, rows)], cancel=stop)[0]
            checkpoints.keep(name, pack(arrays))
        return ray.put(arrays), len(rows), len(rows) - len(next(iter(arrays.values())))

    done = failed = 0
    watcher(Simulated(0, design.samples, 0))
    with ThreadPoolExecutor(min(len(parts), _MOST_AT_ONCE)) as threads:
        try:
            futures = [threads.submit(make, rows) for rows in parts]
            for future in as_completed(futures):
                _, tried, lost = future.result()
                done, failed = done + tried, failed + lost
                watcher(Simulated(done, design.samples, failed))
                if failed > _MOST_FAILED * design.samples:
                    raise InputError(
                        f"{failed:,} of {done:,} parameter sets could not be simulated. Check the nominal card, "
                        "or narrow the ranges with --spread or --vary."
                    )
        finally:
            stop.set()
    return [future.result()[0] for future in futures], failed


class _Stop(threading.Event):
    """Set by itself or by its parent."""

    def __init__(self, parent: threading.Event | None) -> None:
        super().__init__()
        self._parent = parent

    def is_set(self) -> bool:
        return super().is_set() or (self._parent is not None and self._parent.is_set())


def _train(
    shared: Any,
    chunks: Sequence[Any],
    actors: Pool,
    watcher: TrainingWatcher,
    checkpoints: Checkpoints,
    cancel: threading.Event | None,
) -> tuple[Fitted, Hardware]:
    """In spells, each from the last one's checkpoint. The pool repeats a spell whose worker was lost."""
    where: Hardware = actors.map(_locate, [()], cancel=cancel)[0]
    watcher(Placed(where.words, where.node))
    state = checkpoints.kept.get("state")

    def on_news(_: int, news: object) -> None:
        if isinstance(news, Learned):
            watcher(news)

    while True:
        end = actors.map(_spell, [(shared, chunks, state, checkpoints.seconds)], on_news, cancel)[0]
        if isinstance(end, Fitted):
            return end, where
        learned, state = end
        checkpoints.keep("state", state)
        watcher(learned)


def _generate(design: Design, rows: range) -> Iterator[Arrays]:
    rng = np.random.default_rng([design.plan.options.seed, rows.start])
    arrays = load_method(design.kind).generate(design, rows, rng)
    sound = np.all([np.isfinite(a.reshape(len(rows), -1)).all(axis=1) for a in arrays.values()], axis=0)
    yield {name: array[sound] for name, array in arrays.items()}


def _locate() -> Iterator[Hardware]:
    yield hardware()


def _spell(
    design: Design, chunks: list["ray.ObjectRef[Arrays]"], state: bytes | None, seconds: float
) -> Iterator[Learned | tuple[Learned, bytes] | Fitted]:
    device, parts = hardware().device, ray.get(chunks)
    data = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    began = time.monotonic()
    for item in load_method(design.kind).fit(design, data, device, unpack(state) if state else None):
        if not isinstance(item, Epoch):
            yield item
            return
        learned = Learned(item.number, item.epochs, item.loss)
        if time.monotonic() - began >= seconds:
            yield learned, pack(item.state())
            return
        yield learned


def _assess(design: Design, fitted: Fitted) -> Iterator[Fitted]:
    yield load_method(design.kind).assess(design, fitted)
