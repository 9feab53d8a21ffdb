"""The few lines on stdout with which an extraction ends."""

from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.text import Text

from fetfit.core.result import Result
from fetfit.core.units import engineering

_COLOURS = {"good": "bold green", "fair": "bold yellow", "poor": "bold red"}
_REASONS = {
    "below_floor": "under the floor",
    "accumulation": "in accumulation",
    "low_vds": "near Vds = 0",
    "flagged": "flagged by the instrument",
}
_MOST_NOTES, _MOST_SKIPPED = 6, 3


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def print_summary(result: Result, paths: Sequence[Path]) -> None:
    console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    errors = result.errors
    console.print(
        Text.assemble(
            "\n", (f"{result.quality.capitalize()} fit. ", _COLOURS[result.quality]), result.verdict
        )
    )
    console.print(f"RMS errors, from the card as {result.verified_by} runs it:")
    for label, value, unit in (
        ("above threshold", errors.on, "%"),
        ("below threshold", errors.sub, "decades"),
        ("all currents", errors.all, "%"),
        ("capacitance", errors.capacitance, "%"),
    ):
        if value is not None:
            console.print(f"  {label:<16} {value:.3g} {unit}")
    left_out = ", ".join(
        f"{result.excluded[key]:,} {why}" for key, why in _REASONS.items() if result.excluded.get(key)
    )
    console.print(
        f"{count(errors.points, 'current')} counted, with a floor of {engineering(errors.floor, 'A')}."
        + (f" Left out: {left_out}." if left_out else "")
    )
    notes = result.notes[-_MOST_NOTES:]
    for note in notes:
        console.print(f"Note: {note}")
    if more := len(result.notes) - len(notes):
        console.print(f"The report has {count(more, 'more note')}.")
    for skipped in result.skipped_files[:_MOST_SKIPPED]:
        console.print(f"Skipped {skipped.file}: {skipped.reason}")
    if (more := len(result.skipped_files) - _MOST_SKIPPED) > 0:
        console.print(f"The report lists {count(more, 'more skipped file')}.")
    console.print(f"Wrote {', '.join(map(str, paths))}")
