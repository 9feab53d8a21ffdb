"""The one step from any reader's tables to curves in the common sign convention."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from fetfit.core.arrays import Floats
from fetfit.core.measurements import VDS, VGS, Curve, Device
from fetfit.core.readers.devices import transistors
from fetfit.core.readers.sweeps import split
from fetfit.core.readers.table import RESPONSES, Table, bias_of, check_plausible

_SURE_CURRENT = 1e-7
"""Amperes. The sign of a smaller current may be noise or leakage."""
_HOTTEST = 225.0
"""Celsius. Few probe stations go higher, and a cold one is about here in kelvin."""
_CAPACITANCES: tuple[Literal["cgg", "cgc"], ...] = ("cgg", "cgc")


def assemble(tables: Sequence[Table]) -> tuple[list[Curve], list[str]]:
    """The curves, and notes on all that was assumed on the way."""
    notes = [note for table in tables for note in table.notes]
    tables = [table for table in tables if table.columns.keys() & RESPONSES]
    for table in tables:
        check_plausible(table)
    found = transistors(tables, notes)
    curves: list[Curve] = []
    for device, group in found:
        backwards = _backwards(group, device)
        notes += [f"{file}: Id flowed against Vds, so its sign was reversed." for file in sorted(backwards)]
        for table in group:
            curves += _currents(table, device, -1 if table.file in backwards else 1)
            curves += _capacitances(table, device)
    notes += _assumptions(tables, [device for device, _ in found])
    return curves, list(dict.fromkeys(notes))


def _backwards(tables: Sequence[Table], device: Device) -> set[str]:
    """The files where the transistor gives out power: they hold magnitudes, or the supply's current."""
    forward: dict[str, list[Floats]] = {}
    for table in tables:
        if "id" in table.columns:
            vds = np.nan_to_num(bias_of(table)[:, VDS], nan=device.sign)
            current = np.sign(vds) * (abs(vds) > 0.01) * np.nan_to_num(table.columns["id"])
            forward.setdefault(table.file, []).append(current)
    pooled = {file: np.concatenate(parts) for file, parts in forward.items()}
    return {
        file
        for file, current in pooled.items()
        if -current.min() > max(10 * current.max(), _SURE_CURRENT if current.max() > 0 else 0)
    }


def _currents(table: Table, device: Device, sign: int) -> Iterator[Curve]:
    if "id" not in table.columns:
        return
    measured = ~np.isnan(table.columns["id"])
    bias, current = bias_of(table)[measured], sign * table.columns["id"][measured]
    body = table.columns["ib"][measured] if "ib" in table.columns else None
    if table.swept:
        sweeps = [(VGS if table.swept == "vg" else VDS, np.arange(len(bias)))]
    else:
        sweeps = split(bias, (VGS, VDS) if "vg" in table.columns else (VDS,))
    for column, rows in sweeps:
        ib = None if body is None or np.isnan(body[rows]).all() else body[rows]
        yield Curve(
            device, "idvg" if column == VGS else "idvd", bias[rows], current[rows], _source(table), ib
        )


def _capacitances(table: Table, device: Device) -> Iterator[Curve]:
    for kind in (kind for kind in _CAPACITANCES if kind in table.columns):
        measured = ~np.isnan(table.columns[kind])
        bias, values = bias_of(table)[measured], table.columns[kind][measured]
        bias[:, VDS] = np.nan_to_num(bias[:, VDS])
        sweeps = [(VGS, np.arange(len(bias)))] if table.swept == "vg" else split(bias, (VGS,))
        for _, rows in sweeps:
            yield Curve(device, kind, bias[rows], values[rows], _source(table))


def _source(table: Table) -> str:
    return f"{table.file}, {table.place}"


def _assumptions(tables: Sequence[Table], devices: Sequence[Device]) -> Iterator[str]:
    def some(names: list[str]) -> str:
        first, *others = dict.fromkeys(names)
        return f"{first} and {len(others)} more" if others else first

    if files := [t.file for t in tables if "id" in t.columns and "vb" not in t.columns]:
        yield f"{some(files)}: no body voltage is given, so the body is taken to be at the source."
    if files := [t.file for t in tables if t.columns.keys() & _CAPACITANCES and "vd" not in t.columns]:
        yield f"{some(files)}: no drain voltage is given, so C-V is taken to be at Vds = 0."
    if names := [d.name for d in devices if d.origins["temp"] == "default"]:
        yield f"{some(names)}: no temperature is given, so it is taken to be 27 °C."
    if names := [d.name for d in devices if d.temp > _HOTTEST]:
        yield f"{some(names)}: temp is over {_HOTTEST:g} °C. If that is kelvin, give it in Celsius."
    if names := [d.name for d in devices if d.origins["polarity"] in ("default", "shape of the C-V curve")]:
        yield f"{some(names)}: no current shows the polarity. Check it, or set `polarity` in a project file."
