"""One extraction on Ray: the path that the command line, the API and the service all take."""

import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import ray

from fetfit.core.outputs import Outputs
from fetfit.core.progress import StageFinished, StageStarted, TrajectoryMoved, Verifying, Watcher
from fetfit.core.result import StageResult, Step, Trajectory
from fetfit.strategies.conclude import conclude
from fetfit.strategies.plan import Plan
from fetfit.strategies.trajectory import finish_stage, fitted_values, run_trajectory
from fetfit.workers.pool import Pool


def run_extraction(
    plan: Plan,
    pool: Pool,
    watcher: Watcher = lambda _: None,
    finished: Sequence[StageResult] = (),
    cancel: threading.Event | None = None,
) -> Outputs:
    """Run the stages after those already `finished`, then verify the card. Resuming changes no result."""
    began = time.perf_counter() - sum(stage.seconds for stage in finished)
    pool.warm(max(stage.trajectories for stage in plan.stages))
    shared = ray.put(plan)
    stages = list(finished)
    for number in range(len(stages), len(plan.stages)):
        stages.append(_run_stage(plan, shared, number, fitted_values(stages), pool, watcher, cancel))
        watcher(StageFinished(stages[-1]))
    watcher(Verifying())
    outputs: Outputs = pool.map(_conclude, [(shared, stages, time.perf_counter() - began)], cancel=cancel)[0]
    return outputs


def _run_stage(
    plan: Plan,
    shared: Any,
    number: int,
    values: Mapping[str, float],
    pool: Pool,
    watcher: Watcher,
    cancel: threading.Event | None,
) -> StageResult:
    stage, began = plan.stages[number], time.perf_counter()
    if not stage.parameters:
        return finish_stage(stage, [], 0.0)

    def on_news(index: int, step: Step | Trajectory) -> None:
        watcher(TrajectoryMoved(stage.name, index, step.simulations, step.cost))

    watcher(StageStarted(stage.name, number, len(plan.stages), stage.trajectories))
    calls = [(shared, number, values, index) for index in range(stage.trajectories)]
    found = [t for t in pool.map(_trajectory, calls, on_news, cancel) if t is not None]
    return finish_stage(stage, found, time.perf_counter() - began)


def _trajectory(
    plan: Plan, number: int, values: Mapping[str, float], index: int
) -> Iterator[Step | Trajectory]:
    node = ray.get_runtime_context().get_node_id()[:8]
    for item in run_trajectory(plan, number, values, index):
        yield item.model_copy(update={"node": node}) if isinstance(item, Trajectory) else item


def _conclude(plan: Plan, stages: Sequence[StageResult], seconds: float) -> Iterator[Outputs]:
    yield conclude(plan, stages, seconds)
