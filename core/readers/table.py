"""What every reader yields: named columns, and the facts that its file states about the device."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from fetfit.core.arrays import Floats
from fetfit.core.exceptions import InputError
from fetfit.core.units import spice_number

VOLTAGES = ("vg", "vd", "vs", "vb")
RESPONSES = ("id", "cgg", "cgc")
GIVEN_NAME = "given name"
"""The label that keeps the user's name for a device, if more was needed to tell it from others."""
PLACE_LABELS = ("lot", "wafer", "die", "site", "x", "y")
"""The labels that say where a transistor is, and so tell transistors apart."""

POLARITIES = {
    **dict.fromkeys(("n", "nmos", "nfet", "1", "+1"), 1.0),
    **dict.fromkeys(("p", "pmos", "pfet", "-1"), -1.0),
}
_LONGEST = {"w": 1.0, "l": 0.01}
"""Metres. A greater width or length was written in micrometres or nanometres."""
_LIMITS = {"v": ("V", 1e4), "i": ("A", 1e3), "c": ("F", 1e-5)}


class NoCurvesError(Exception):
    """The file holds something else than transistor curves. The message is the reason, as a clause."""


class Fact(NamedTuple):
    value: float
    origin: str


@dataclass(frozen=True, eq=False)
class Table:
    """Points of one transistor at one temperature, in SI units and Celsius, with the file's signs."""

    file: str
    place: str
    """Where in the file, such as `line 12`."""
    columns: Mapping[str, Floats]
    """Some of VOLTAGES (against ground), RESPONSES and `ib`. NaN marks a response that a row lacks."""
    facts: Mapping[str, Fact] = field(default_factory=dict)
    """`w`, `l`, `temp`, `polarity` (+1 or -1); any other key is an instance parameter."""
    name: str = ""
    """The user's name for the device."""
    site: str = ""
    """What else tells it from others of its geometry, such as its module and pads."""
    labels: Mapping[str, str] = field(default_factory=dict)
    swept: Literal["vg", "vd"] | None = None
    """Set if the file says that these rows are one sweep."""
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def bias_of(table: Table) -> Floats:
    """Vgs, Vds and Vbs of each row. The source is grounded and the body tied to it, unless given."""
    absent = np.full(len(table), np.nan)
    vg, vd, vs, vb = (table.columns.get(key, absent) for key in VOLTAGES)
    vs = np.nan_to_num(vs)
    # Rounding to a picovolt takes off what the subtraction adds: 1.75 - 1.8 is -0.05.
    bias: Floats = np.column_stack([vg - vs, vd - vs, np.nan_to_num(vb - vs)]).round(12) + 0.0
    return bias


def implausible(key: str, value: float) -> str | None:
    """Why no transistor has this fact, if none has."""
    if key in ("w", "l", "m", "nf", "nfin") and value <= 0:
        return f"{key} is {value:g} but must be above zero"
    if key in _LONGEST and value >= _LONGEST[key]:
        return f"{key} is {value:g} metres; if that is micrometres, write {value:g}u"
    if key == "temp" and value <= -273.15:
        return f"temp is {value:g}, under absolute zero; give it in Celsius"
    return None


def check_plausible(table: Table) -> None:
    """Refuse what can only be a wrong unit or an error code."""
    for key, fact in table.facts.items():
        if reason := implausible(key, fact.value):
            raise InputError(f"{table.file}, {table.place}: by the {fact.origin}, {reason}.")
    for key, values in table.columns.items():
        unit, limit = _LIMITS[key[0]]
        if (abs(values) >= limit).any():
            raise InputError(
                f"{table.file}, from {table.place}: {key} reaches {np.nanmax(abs(values)):g} {unit}. "
                "Give it in SI units, and remove points that hold an instrument's overflow code."
            )


def number_in(text: str) -> float:
    """`spice_number`, but several times faster on the plain numbers that fill data files."""
    try:
        value = float(text)
    except ValueError:
        return spice_number(text)
    return value if math.isfinite(value) and "_" not in text else spice_number(text)


def quoted(text: str) -> str:
    """A piece of a file, short and printable enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
