"""The comparison's tables and its plot, from the traces in a folder."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from peer_cases import CASES

OURS = ("auto", "auto_no_pull", "lsq", "bo", "inverse", "surrogate")
THEIRS = ("published", "least_squares", "differential_evolution", "tpe", "cma_es")
METHODS = (*OURS, *THEIRS)

Run = dict[str, Any]


def runs_of(folder: Path, key: str, method: str) -> list[Run]:
    return [json.loads(path.read_text()) for path in sorted(folder.glob(f"{key}-{method}-*.json"))]


def final(runs: Sequence[Run]) -> float:
    return float(np.median([run["trace"][-1]["error"] for run in runs]))


def time_to(runs: Sequence[Run], error: float, with_start_up: bool = False) -> float:
    """The median of when each run first had a card within 2 % of that error."""

    def when(run: Run) -> float:
        seconds = next((card["seconds"] for card in run["trace"] if card["error"] <= 1.02 * error), np.inf)
        return seconds + run["start_up"] * with_start_up

    return float(np.median([when(run) for run in runs]))


def tables(folder: Path) -> str:
    found = {key: {method: runs_of(folder, key, method) for method in METHODS} for key in CASES}
    found = {key: runs for key, runs in found.items() if any(runs.values())}

    def table(methods: Iterable[str], cell: Any) -> list[str]:
        rows = [[m, *(cell(key, m, runs) if runs[m] else "" for key, runs in found.items())] for m in methods]
        return [_row(["Method", *found]), "|---" * (len(found) + 1) + "|", *map(_row, rows), ""]

    def ending(key: str, method: str, runs: dict[str, list[Run]]) -> str:
        return f"{final(runs[method]):.3g} % in {np.median([run['seconds'] for run in runs[method]]):.3g} s"

    def sooner(key: str, method: str, runs: dict[str, list[Run]]) -> str:
        error = final(runs[method])
        if not np.isfinite(time_to(runs["auto"], error)):
            return "never"
        if not time_to(runs[method], error):
            return "no gain"
        ratios = (
            time_to(runs[method], error, up) / max(time_to(runs["auto"], error, up), 1e-3)
            for up in (False, True)
        )
        return ", ".join(f"{float(f'{ratio:.2g}'):,g}" for ratio in ratios)

    def bounded(key: str, method: str, runs: dict[str, list[Run]]) -> str:
        return f"{np.median([len(run['at_bounds']) for run in runs[method]]):g}"

    def start_up(key: str, method: str, runs: dict[str, list[Run]]) -> str:
        return f"{np.median([run['start_up'] for run in runs[method]]):.1f}"

    def training(key: str, method: str, _: object) -> str:
        return f"{json.loads((folder / f'{key}-{method}.training').read_text())['seconds']:.0f}"

    def stages(key: str, method: str, runs: dict[str, list[Run]]) -> str:
        ratios = np.array(
            [stage["seconds"] / stage["ours"] for run in runs[method] for stage in run["stages"]]
        )
        return f"{np.median(ratios):.0f}; {np.sum(ratios >= 5)} of {len(ratios)}"

    return "\n".join(
        [
            "The final error, and the whole run's time without start-up:\n",
            *table(METHODS, ending),
            "How many times sooner `auto` has a peer's final error, without and with start-up:\n",
            *table(THEIRS, sooner),
            "How many times sooner a stage of `bo` has that loop's cost, and the stages at 5 or more:\n",
            *table(["published"], stages),
            "Parameters that end at a bound:\n",
            *table(("auto", "auto_no_pull", "least_squares"), bounded),
            "Start-up, in seconds:\n",
            *table(METHODS, start_up),
            "Training, in seconds:\n",
            *table(["inverse", "surrogate"], training),
        ]
    )


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def plot(folder: Path, path: Path) -> None:
    """The median over the seeds of the best error so far."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    *panels, spare = figure.subplots(2, 3).ravel()
    handles = {}
    for axes, (key, case) in zip(panels, CASES.items(), strict=True):
        for number, method in enumerate(METHODS):
            if runs := runs_of(folder, key, method):
                times = np.geomspace(0.03, np.median([run["seconds"] for run in runs]), 300)
                errors = np.median([_best_by(run, times) for run in runs], axis=0)
                style = {"ls": "-" if method in OURS else "--", "lw": 2.6 if method == "auto" else 1.3}
                (handles[method],) = axes.loglog(
                    times,
                    errors,
                    color=f"C{number - 1}" if number else "black",
                    marker="o",
                    ms=4,
                    markevery=[-1],
                    **style,
                )
        axes.set(title=case.title, xlabel="Seconds on one core, without start-up", ylabel="Error (%)")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    spare.axis("off")
    spare.legend(
        handles.values(), handles, loc="center", frameon=False, title="fetfit (solid) and its peers (dashed)"
    )
    figure.savefig(path, dpi=90)


def _best_by(run: Run, times: np.ndarray) -> np.ndarray:
    seconds, errors = np.array([(card["seconds"], card["error"]) for card in run["trace"]]).T
    return np.minimum.accumulate(errors)[np.searchsorted(seconds, times, "right") - 1]
