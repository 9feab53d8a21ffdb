"""All the checks of one card."""

import re
from collections.abc import Iterator, Sequence

from fetfit.core.arrays import Floats
from fetfit.core.cards.card import Card
from fetfit.core.checks import origin, shape, trends
from fetfit.core.checks.findings import place_of, worst
from fetfit.core.checks.probe import Family, NoSolutionError, Probe
from fetfit.core.checks.scope import Axis, Scope
from fetfit.core.measurements import Curve, Device
from fetfit.core.result import Check, Result
from fetfit.core.verify import complaint

_AXES: dict[Axis, str] = {"l": "length", "w": "width", "temp": "temperature"}
_MOST_WARNINGS = 4
_NOT_THE_CARDS = re.compile(
    r"\bP[sd] = 0 is less than W|default \w+ is changed|gmin|source stepping|singular matrix", re.IGNORECASE
)
"""Junction perimeters belong to the netlist; the rest are release notes, and the solver finding its way."""


def run_checks(card: Card, scope: Scope) -> list[Check]:
    probe = Probe(card)
    try:
        checks = [*_device_checks(probe, scope), *_trend_checks(probe, scope)]
    except NoSolutionError as failure:
        checks = [
            Check(
                name="simulates",
                title="Simulates everywhere",
                status="fail",
                detail=f"No solution, so the curves were not checked. {complaint(failure.log)}".strip(" ."),
                device=place_of(card.model, failure.device),
            )
        ]
    finally:
        probe.close()
    return [*checks, _warnings(probe.log)]


def with_checks(result: Result, card: Card, curves: Sequence[Curve]) -> Result:
    """The result with the card's checks over the ranges of these curves. A card that fails one is not good."""
    scope = Scope.of(curves)
    checks = run_checks(card, scope)
    update: dict[str, object] = {
        "checks": checks,
        "checked_over": scope.describe(card.model),
        "checked_voltages": {name: value for name, value in vars(scope).items() if name != "devices"},
    }
    if failed := [check.title for check in checks if check.status == "fail"]:
        which = "a quality check" if len(failed) == 1 else f"{len(failed)} quality checks"
        update["quality"] = "fair" if result.quality == "good" else result.quality
        update["verdict"] = f"{result.verdict} The card fails {which}: {'; '.join(failed)}."
    return result.model_copy(update=update)


def _device_checks(probe: Probe, scope: Scope) -> Iterator[Check]:
    model = probe.card.model
    devices = scope.probes(model)
    wanted: dict[str, list[tuple[Device, Floats]]] = {
        "transfer": [(d, shape.transfers(scope, d)) for d in devices],
        "output": [(d, shape.outputs(scope, d)) for d in devices],
        "body": [(d, shape.body_sweeps(scope)) for d in devices if scope.vbs_low],
        "shorted": [(d, origin.shorted(scope)) for d in devices],
        "gummel": [(d, origin.gummel(scope)) for d in devices],
    }
    found = probe.run(wanted)
    at_zero = origin.currents_at_zero(found["shorted"], probe.reversed(wanted["shorted"]))
    transfers = [shape.without_leakage(family) for family in found["transfer"]]
    both: list[Family] = [*transfers, *found["output"]]
    for name, title, findings, clean in (
        ("zero_current", "Id = 0 at Vds = 0", at_zero, "No current flows along the channel"),
        ("monotonic", "Monotonic currents", shape.falls([*both, *found["body"]]), "Id never falls"),
        ("kinks", "No kinks", shape.kinks(both), "gm and gds never jump"),
        ("gm", "No negative gm", shape.negative_slopes(transfers), "Positive wherever the channel conducts"),
        ("gds", "No negative gds", shape.negative_slopes(found["output"]), "Positive everywhere"),
        ("gm_over_id", "gm/Id under q/kT", shape.efficiencies(transfers), "No current to judge"),
    ):
        yield worst(name, title, model, findings, clean)
    asymmetries = origin.asymmetries(found["gummel"])
    yield worst("gummel", "Gummel symmetry", model, asymmetries, "No current to judge", model.symmetric)


def _trend_checks(probe: Probe, scope: Scope) -> Iterator[Check]:
    model, bias = probe.card.model, trends.sweeps(scope)
    wanted = {
        (axis, k): [(device, bias) for device in series]
        for axis in _AXES
        for k, series in enumerate(scope.series(model, axis))
    }
    found = probe.run(wanted) if wanted else {}
    for axis, word in _AXES.items():
        if along := [series for (key, _), series in found.items() if key == axis]:
            findings = [finding for series in along for finding in trends.irregularities(series, axis)]
            yield worst(f"trend_{axis}", f"Smooth in {word}", model, findings, "No step or zigzag")


def _warnings(log: Sequence[str]) -> Check:
    """Each kind of warning once: the simulator repeats it, with other numbers, for every size."""
    kinds: dict[str, str] = {}
    for line in log:
        said = re.search(r"\b(?:warning|fatal)\b[\s:]*(\S.*)", line, re.IGNORECASE)
        if said and not _NOT_THE_CARDS.search(line):
            kinds.setdefault(re.sub(r"(?<!\w)[-+]?[\d.]+(e[-+]?\d+)?", "", said[1]), said[1].rstrip(". "))
    shown = list(kinds.values())[:_MOST_WARNINGS]
    if len(kinds) > len(shown):
        shown.append(f"and {len(kinds) - len(shown)} more")
    return Check(
        name="warnings",
        title="No parameter warnings",
        status="fail" if kinds else "pass",
        detail="; ".join(shown) or "The simulator has no complaint",
        figure=len(kinds),
    )
