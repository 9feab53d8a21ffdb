"""One simulation in the loaded ngspice against a new `ngspice -b` for the same curves."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np
from common import DATA, FINFET, ihp_files, require_data

from fetfit.core.cards.write import card_text, instance_line
from fetfit.core.models import load_model
from fetfit.core.models.installed import install
from fetfit.core.options import Options
from fetfit.core.readers import read_measurements
from fetfit.core.recipes import load_recipe
from fetfit.core.simulators import open_simulator
from fetfit.core.simulators.base import Sweep
from fetfit.strategies.plan import Plan, make_plan

REPEATS = 40


def seconds(action: Callable[[int], object]) -> float:
    times = []
    for k in range(REPEATS):
        began = time.perf_counter()
        action(k)
        times.append(time.perf_counter() - began)
    return median(times)


def loaded(plan: Plan, sweeps: list[Sweep]) -> float:
    u0 = plan.card.parameters["u0"]
    with open_simulator(plan.card, ["u0"], sweeps) as simulator:
        return seconds(lambda k: simulator.run(np.array([[u0 * (1 + k / 100)]])))


def spawned(plan: Plan, folder: Path) -> float:
    """One deck, on one thread, with a native `dc` sweep for each curve, and its output read back."""
    card, curves = plan.card, plan.curves
    (folder / "model.osdi").write_bytes(card.osdi or b"")
    lines = ["deck", card_text(card), instance_line(card, curves[0].device)]
    lines += [f"v{node} {node} 0 0" for node in "dgsb"]
    lines += [".options reltol=1e-5 abstol=1e-13 gmin=1e-15", ".control", "set num_threads=1"]
    lines += ["pre_osdi ./model.osdi" if card.osdi else "", "set appendwrite"]
    for curve in curves:
        lines += [f"alter v{node} {volts}" for node, volts in zip("gdb", curve.bias[0], strict=True)]
        first, last = curve.swept[[0, -1]]
        source = "vd" if curve.kind == "idvd" else "vg"
        step = (last - first) / (len(curve) - 1)
        lines += [f"dc {source} {first} {last + step / 2} {step}", "wrdata out.txt i(vd)"]
    (folder / "deck.sp").write_text("\n".join([*lines, "quit", ".endc", ".end", ""]))

    def run(_: int) -> None:
        subprocess.run(["ngspice", "-b", "deck.sp"], cwd=folder, capture_output=True, timeout=20, check=True)
        assert len(np.loadtxt(folder / "out.txt")) == sum(map(len, curves))
        (folder / "out.txt").unlink()

    return seconds(run)


def main() -> None:
    require_data()
    cases = [
        ("bsim4", ihp_files("W10u0_L0u13"), {"toxe": "2.6n"}),
        ("bsimcmg", [DATA / "finfet-tcad" / "20nm.csv"], FINFET),
    ]
    print("| Model | Points | Loaded (ms) | New `ngspice -b` (ms) | Ratio |\n" + "|---" * 5 + "|")
    for model, files, pinned in cases:
        options = Options(model=model, pinned=dict(pinned))
        plan = make_plan(read_measurements(files), options, install(load_model(model)), load_recipe(model))
        sweeps = [Sweep.of(curve) for curve in plan.curves]
        with tempfile.TemporaryDirectory() as folder:
            ours, theirs = loaded(plan, sweeps), spawned(plan, Path(folder))
        print(
            f"| {model} | {sum(map(len, plan.curves))} | {1e3 * ours:.1f} | {1e3 * theirs:.1f} | {theirs / ours:.1f} |"
        )


if __name__ == "__main__":
    main()
