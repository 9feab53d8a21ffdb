"""Which stages of a recipe the data supports, and on which points."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from fetfit.core.exceptions import InputError, suggestion
from fetfit.core.measurements import Curve
from fetfit.core.models.model import Model
from fetfit.core.options import Options
from fetfit.core.recipes.recipe import ObjectiveName, Recipe, Stage
from fetfit.core.roles import ROLE_NAMES, nearest_zero_body, role_of
from fetfit.core.scoring import is_on
from fetfit.strategies import load_strategy


@dataclass(frozen=True, eq=False)
class PlannedStage:
    name: str
    strategy: str
    objective: ObjectiveName
    parameters: tuple[str, ...]
    """None at all if the stage is skipped."""
    curves: tuple[Curve, ...]
    trajectories: int
    tolerance: float
    note: str = ""


def plan_stages(
    recipe: Recipe, model: Model, options: Options, curves: Sequence[Curve], fittable: Collection[str]
) -> tuple[PlannedStage, ...]:
    stages = [stage for stage in recipe.stages if not stage.only or options.strategy in stage.only]
    _check_names(stages, model)
    targets = {stage.name: _targets(stage, curves) for stage in stages}
    parameters = {stage.name: [name for name in stage.parameters if name in fittable] for stage in stages}
    notes: dict[str, list[str]] = {stage.name: [] for stage in stages}
    for stage in stages:
        if targets[stage.name]:
            continue
        orphans, parameters[stage.name] = parameters[stage.name], []
        notes[stage.name].append(f"The data has no {_wanted(stage)}.")
        heir = next((name for name in stage.fallback if targets.get(name)), None)
        if heir and (new := [name for name in orphans if name not in parameters[heir]]):
            parameters[heir] += new
            notes[stage.name].append(f"Stage {heir} fits {', '.join(new)} in its place.")
            notes[heir].append(f"It took over {', '.join(new)} from stage {stage.name}.")

    planned = []
    for stage in stages:
        name = stage.strategy or options.strategy
        strategy = load_strategy(name)
        idle = "" if parameters[stage.name] else "Its parameters are pinned, or the data cannot show them."
        planned.append(
            PlannedStage(
                name=stage.name,
                strategy=name,
                objective=stage.objective or strategy.objective,
                parameters=tuple(parameters[stage.name]),
                curves=targets[stage.name],
                trajectories=options.trajectories or stage.trajectories or strategy.trajectories,
                tolerance=stage.tolerance,
                note=" ".join(notes[stage.name]) or idle,
            )
        )
    return tuple(planned)


def _check_names(stages: Sequence[Stage], model: Model) -> None:
    for stage in stages:
        for name in stage.parameters:
            if name not in model.parameters:
                raise InputError(
                    f"Stage {stage.name} fits {name!r}, for which {model.title} has no bounds."
                    f"{suggestion(name, model.parameters)}"
                )


def _wanted(stage: Stage) -> str:
    kinds = " or ".join(ROLE_NAMES[role] for role in stage.curves)
    region = {"all": "", "on": " above threshold", "sub": " below threshold"}[stage.region]
    return f"{kinds}{region}" + (" at several body biases" if stage.body == "stepped" else "")


def _targets(stage: Stage, curves: Sequence[Curve]) -> tuple[Curve, ...]:
    chosen = [curve for curve in curves if role_of(curve) in stage.curves]
    if stage.body == "nearest-zero":
        chosen = nearest_zero_body(chosen)
    elif stage.body == "stepped" and len(nearest_zero_body(chosen)) == len(chosen):
        return ()
    parts = (_in_region(_thinned(curve, stage.points), stage) for curve in chosen)
    return tuple(curve for curve in parts if len(curve))


def _in_region(curve: Curve, stage: Stage) -> Curve:
    if stage.region == "all" or curve.is_capacitance:
        return curve
    return curve.subset(is_on(curve) == (stage.region == "on"))


def _thinned(curve: Curve, points: int | None) -> Curve:
    """Counted from the on end, where curves that lost points to the floor still share their voltages."""
    if points is None or len(curve) <= points:
        return curve
    order = np.argsort(-curve.device.sign * curve.swept, kind="stable")
    keep = np.zeros(len(curve), dtype=bool)
    keep[order[:: -(-len(curve) // points)]] = True
    return curve.subset(keep)
