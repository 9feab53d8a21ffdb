"""Batched inference, in an actor that keeps the network loaded."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import ray

from fetfit.core.networks.artifact import Network
from fetfit.core.result import StageResult, Step, Trajectory
from fetfit.strategies.neural import load_method
from fetfit.strategies.plan import Plan
from fetfit.strategies.trajectory import finish_stage
from fetfit.workers.gpu import Hardware, hardware, network_pool
from fetfit.workers.pool import Pool

_MOST_LOADED = 4
_loaded: OrderedDict[str, Any] = OrderedDict()
"""In each actor, the networks that it ran last."""


class Inference:
    """One network on one cluster. Make it with `open_inference`."""

    def __init__(self, network: Network, pool: Pool, actors: Pool, cancel: threading.Event | None) -> None:
        self._network, self._pool, self._actors, self._cancel = network, pool, actors, cancel
        self._shared = ray.put(network)

    def answer(self, questions: Sequence[Any]) -> tuple[list[Any], Hardware]:
        # In a list, a reference reaches the actor unresolved, so only an actor that lacks the network fetches it.
        call = (self._network.about.kind, self._network.digest, [self._shared], questions)
        return self._actors.map(_answer, [call], cancel=self._cancel)[0]

    def run_stage(
        self,
        plans: Sequence[Plan],
        number: int,
        values: Sequence[Mapping[str, float]],
        on_news: Callable[[int, Step | Trajectory], None] = lambda *_: None,
    ) -> list[StageResult]:
        """Stage `number` of many plans, such as a campaign's devices, with one call of the network."""
        began = time.perf_counter()
        calls = [(ray.put(plan), number, known) for plan, known in zip(plans, values, strict=True)]
        answers, where = self.answer(self._pool.map(_question, calls, cancel=self._cancel))
        calls_back = [(*call, answer) for call, answer in zip(calls, answers, strict=True)]
        ends = self._pool.map(_settle, calls_back, on_news, self._cancel)
        seconds = (time.perf_counter() - began) / len(plans)
        note = {"note": f"The network ran on {where.words} (node {where.node})."}
        return [
            finish_stage(
                plan.stages[number], [end] if isinstance(end, Trajectory) else [], seconds
            ).model_copy(update=note)
            for plan, end in zip(plans, ends, strict=True)
        ]


@contextmanager
def open_inference(
    network: Network, pool: Pool, cancel: threading.Event | None = None
) -> Iterator[Inference]:
    with network_pool(pool) as actors:
        yield Inference(network, pool, actors, cancel)


def _question(plan: Plan, number: int, values: Mapping[str, float]) -> Iterator[Any]:
    assert plan.network
    yield load_method(plan.network.about.kind).question(plan.network, plan, number, values)


def _answer(
    kind: str, digest: str, reference: list["ray.ObjectRef[Network]"], questions: Sequence[Any]
) -> Iterator[tuple[list[Any], Hardware]]:
    method, where = load_method(kind), hardware()
    if digest not in _loaded:
        _loaded[digest] = method.load(ray.get(reference[0]), where.device)
        while len(_loaded) > _MOST_LOADED:
            _loaded.popitem(last=False)
    _loaded.move_to_end(digest)
    yield method.answer(_loaded[digest], questions), where


def _settle(plan: Plan, number: int, values: Mapping[str, float], answer: Any) -> Iterator[Step | Trajectory]:
    node = ray.get_runtime_context().get_node_id()[:8]
    for item in load_method(plan.stages[number].strategy).settle(plan, number, values, answer):
        yield item.model_copy(update={"node": node}) if isinstance(item, Trajectory) else item
