"""Batched inference, in an actor that keeps the network loaded."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from typing import Any

import ray

from fetfit.core.networks.artifact import Network
from fetfit.core.result import StageResult, Step, Trajectory
from fetfit.strategies.neural import load_method
from fetfit.strategies.plan import Plan
from fetfit.strategies.trajectory import finish_stage
from fetfit.workers.gpu import Hardware, hardware, run_on_gpu
from fetfit.workers.pool import Pool

_BATCH = 64
"""Each plan holds its compiled model, and a batch's plans are all in the object store at once."""

_MOST_LOADED = 4
_loaded: OrderedDict[str, Any] = OrderedDict()
"""In each actor, the networks that it ran last."""


def first_stages(
    plans: Sequence[Plan], pool: Pool, cancel: threading.Event | None = None
) -> list[list[StageResult]]:
    """The way to run many devices through one loaded network, in batches.

        network = Network.from_bytes(options.network.content, options.network.name)
        plans = [plan_with_network(data, options, None, network) for data in devices]
        for plan, finished in zip(plans, first_stages(plans, pool), strict=True):
            start = fitted_values(finished)  # The network's answer, or to go on from it:
            outputs = run_extraction(plan, pool, finished=finished)

    Each plan gets its first stage, or no stage if it does not begin with a network (under `auto`, a
    device outside the training range does not) or if its answer cannot be simulated.
    """
    networks = {plan.network.digest: plan.network for plan in plans if plan.network}
    finished: list[list[StageResult]] = [[] for _ in plans]
    for digest, network in networks.items():
        inference = Inference(network, pool, cancel)
        own = [
            k
            for k, plan in enumerate(plans)
            if plan.network
            and plan.network.digest == digest
            and plan.stages[0].strategy == network.about.kind
        ]
        for batch in (own[k : k + _BATCH] for k in range(0, len(own), _BATCH)):
            found = inference.run_stage([plans[k] for k in batch], 0, [{}] * len(batch))
            for k, stage in zip(batch, found, strict=True):
                finished[k] += [stage] if stage else []
    return finished


class Inference:
    """One network on one pool."""

    def __init__(self, network: Network, pool: Pool, cancel: threading.Event | None = None) -> None:
        self._network, self._pool, self._cancel = network, pool, cancel
        self._shared = ray.put(network)

    def until(self, cancel: threading.Event) -> "Inference":
        """The same, but stopped by this event."""
        other = copy(self)
        other._cancel = cancel
        return other

    def answer(self, questions: Sequence[Any]) -> tuple[list[Any], Hardware]:
        # In a list, a reference reaches the actor unresolved, so only an actor that lacks the network fetches it.
        call = (self._network.about.kind, self._network.digest, [self._shared], questions)
        answers, where = run_on_gpu(self._pool, _answer, call, cancel=self._cancel)
        return answers, where

    def run_stage(
        self,
        plans: Sequence[Plan],
        number: int,
        values: Sequence[Mapping[str, float]],
        on_news: Callable[[int, Step | Trajectory], None] = lambda *_: None,
    ) -> list[StageResult | None]:
        """Stage `number` of many plans, with one call of the network. None where its answer does not simulate."""
        began = time.perf_counter()
        calls = [(ray.put(plan), number, known) for plan, known in zip(plans, values, strict=True)]
        answers, where = self.answer(self._pool.map(_question, calls, cancel=self._cancel))
        calls_back = [(*call, answer) for call, answer in zip(calls, answers, strict=True)]
        ends = self._pool.map(_settle, calls_back, on_news, self._cancel)
        seconds = (time.perf_counter() - began) / len(plans)
        note = {"note": f"The network ran on {where.words} (node {where.node})."}
        return [
            finish_stage(plan.stages[number], [end], seconds).model_copy(update=note)
            if isinstance(end, Trajectory)
            else None
            for plan, end in zip(plans, ends, strict=True)
        ]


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
