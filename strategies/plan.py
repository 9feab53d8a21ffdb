"""A recipe, a model and one set of data, worked out into everything that the workers need."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from fetfit.core.cards.card import Card
from fetfit.core.exceptions import InputError
from fetfit.core.features import evidence_in, features_of
from fetfit.core.measurements import Curve, Measurements
from fetfit.core.models import load_model
from fetfit.core.models.installed import InstalledModel, install
from fetfit.core.models.model import Evidence, Parameter
from fetfit.core.options import Options
from fetfit.core.recipes import load_recipe
from fetfit.core.recipes.recipe import Recipe
from fetfit.core.scoring import Selection
from fetfit.core.starts import Range, Starts
from fetfit.core.subject import Subject, prepare
from fetfit.core.verify import check_loads
from fetfit.strategies import load_strategy
from fetfit.strategies.stages import PlannedStage, plan_stages

_DECADES_BELOW_THRESHOLD = 3


@dataclass(frozen=True, eq=False)
class Plan:
    """Immutable, and the same on every machine for the same inputs."""

    options: Options
    subject: Subject
    card: Card
    """With every parameter at its start."""
    ranges: Mapping[str, Range]
    """Of the parameters that some stage fits."""
    curves: tuple[Curve, ...]
    """The points that may be fitted."""
    stages: tuple[PlannedStage, ...]

    def followers(self, names: list[str]) -> dict[str, str]:
        """The parameters that must change with these, and which each follows."""
        return {
            name: parameter.follows
            for name, parameter in self.card.model.parameters.items()
            if parameter.follows in names
            and parameter.follows
            and name not in {*self.subject.pinned, *self.ranges}
        }

    def card_with(self, values: Mapping[str, float]) -> Card:
        followers = self.followers(list(values))
        return self.card.updated({**values, **{name: values[leader] for name, leader in followers.items()}})


def plan_extraction(measurements: Measurements, options: Options, verilog_a: Path | None = None) -> Plan:
    """Check all the input, and work out the stages. This needs no Ray, so a mistake is reported at once."""
    installed = install(load_model(options.model), verilog_a)
    return make_plan(measurements, options, installed, load_recipe(options.model))


def make_plan(
    measurements: Measurements, options: Options, installed: InstalledModel, recipe: Recipe
) -> Plan:
    load_strategy(options.strategy)
    model = installed.model
    subject = prepare(measurements, options, installed)
    floor = subject.selection.floor
    reference = max(subject.measurements.by_device().values(), key=_richness)
    features = features_of(reference, floor)
    curves = _fitted_points(subject, features)

    evidence = evidence_in(subject.measurements.curves, floor)
    fittable = {
        n for n, p in model.parameters.items() if n not in subject.pinned and evidence.issuperset(p.needs)
    }
    stages = plan_stages(recipe, model, options, curves, fittable)
    fitted = dict.fromkeys(name for stage in stages for name in stage.parameters)
    if not fitted:
        raise InputError(
            "No stage has a parameter left to fit with these curves. Pin fewer with --set, or add curves."
        )

    starts = Starts(model, {"nf": 1.0, **reference[0].device.instance, **features, **subject.pinned})
    on_card = {*fitted, *subject.pinned}
    parameters = {
        name: starts[name]
        for name, parameter in model.parameters.items()
        if name in on_card or parameter.follows in on_card or _always_written(parameter, evidence)
    }
    card = Card(
        model, reference[0].device.polarity, {**parameters, **subject.pinned}, options.name, installed.osdi
    )
    check_loads(card, reference[0].device, subject.pinned)
    return Plan(options, subject, card, {name: starts.range(name) for name in fitted}, curves, stages)


def _always_written(parameter: Parameter, evidence: set[Evidence]) -> bool:
    is_switch = parameter.low is None
    return not parameter.optional and (not is_switch or evidence.issuperset(parameter.needs))


def _richness(curves: list[Curve]) -> tuple[bool, int]:
    return any(curve.kind == "idvg" for curve in curves), sum(map(len, curves))


def _fitted_points(subject: Subject, features: Mapping[str, float]) -> tuple[Curve, ...]:
    """The points that count, and for a device that is on at Vgs = 0 also those in which it turns off."""
    off = features["vth"] - _DECADES_BELOW_THRESHOLD * features["swing"]
    selection: Selection = subject.selection
    if selection.vgs_min == 0 and off < -features["swing"]:
        selection = replace(selection, vgs_min=off)
    kept = (curve.subset(selection.counted(curve)) for curve in subject.measurements.curves)
    return tuple(curve for curve in kept if len(curve))
