"""Where networks run: in an actor that holds a GPU, or in one of the pool's if the cluster has none."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import ray

from fetfit.strategies.neural import require_torch
from fetfit.workers.actor import Optimizer
from fetfit.workers.pool import Pool


class NetworkWorker(Optimizer):
    """It has a name of its own, so that Ray's tools tell it from those that simulate."""


class _GpuPool(Pool):
    """Its actor asks for no CPU, so it never waits for one that an optimizer holds."""

    def _grow(self, wanted: int) -> None:
        if wanted and not (self._starting or self._idle or self._busy):
            actor: Any = ray.remote(num_cpus=0, num_gpus=1)(NetworkWorker).remote()
            self._starting[actor.ready.remote()] = actor
            self._changed.notify_all()


@contextmanager
def network_pool(pool: Pool) -> Iterator[Pool]:
    """Without a GPU, a network takes its turn in the pool, so the pool's idle actors cannot starve it."""
    if not ray.cluster_resources().get("GPU"):
        yield pool
        return
    with _GpuPool(1, idle_seconds=60) as own:
        yield own


@dataclass(frozen=True)
class Hardware:
    device: str
    """As torch names it."""
    words: str
    node: str


def hardware() -> Hardware:
    """What this actor has."""
    require_torch()
    import torch

    torch.set_num_threads(1)
    context = ray.get_runtime_context()
    node = context.get_node_id()[:8]
    if not context.get_assigned_resources().get("GPU"):
        return Hardware("cpu", "a CPU, since the cluster has no GPU", node)
    if not torch.cuda.is_available():
        return Hardware("cpu", "the GPU node's CPU, since PyTorch sees no GPU there", node)
    return Hardware("cuda", f"a GPU, {torch.cuda.get_device_name()}", node)
