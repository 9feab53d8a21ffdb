"""Whether a device is n-type or p-type, by the signs of its data."""

import numpy as np

from fetfit.core.arrays import Floats
from fetfit.core.exceptions import InputError
from fetfit.core.measurements import VDS, VGS
from fetfit.core.readers.table import Fact, Table

_TYPE = {1.0: "n-type", -1.0: "p-type"}


def from_currents(table: Table, bias: Floats) -> Fact | None:
    """The polarity that the file states or that its currents show. Contradictions are refused."""
    stated = table.facts.get("polarity")
    if "id" not in table.columns:
        return stated
    measured = ~np.isnan(table.columns["id"])
    vgs, vds, current = bias[measured, VGS], bias[measured, VDS], table.columns["id"][measured]
    drain = float(np.sign(np.sum(np.sign(np.nan_to_num(vds)) * (abs(vds) > 0.01) * abs(current))))
    one_sided = not (drain * vds < -0.01).any()
    place = f"{table.file}, {table.place}"
    cure = (
        "Give voltages with their true signs, and give the source's voltage (vs) if it was not at 0 V; "
        "or correct `polarity` in a project file."
    )
    if stated:
        if drain == -stated.value and one_sided:
            raise InputError(
                f"{place}: the {stated.origin} says {_TYPE[stated.value]}, but Vds is "
                f"{'positive' if drain > 0 else 'negative'}. {cure}"
            )
        return stated
    gate = _gate_trend(vgs, abs(current))
    if drain and gate == -drain and one_sided:
        raise InputError(
            f"{place}: the gate turns the device on as if it were {_TYPE[gate]}, but Vds has the sign of "
            f"{_TYPE[drain]}. {cure}"
        )
    sign = gate or drain or (float(np.sign(current.sum())) if np.isnan(vds).all() else 0.0)
    return Fact(sign, "signs of the data") if sign else None


def from_capacitance(table: Table, bias: Floats) -> Fact:
    """The polarity that a C-V curve suggests, for a device with no currents to show it."""
    values = table.columns.get("cgc", table.columns.get("cgg"))
    if values is None:
        return Fact(1.0, "default")
    measured = ~np.isnan(values)
    order = np.argsort(bias[measured, VGS])
    vgs, values = bias[measured, VGS][order], values[measured][order]
    low, high = values[0] - values.min(), values[-1] - values.min()
    # Without accumulation, only inversion raises it. With both, the dip lies just short of threshold.
    rising = high >= low if min(low, high) <= 0.5 * max(low, high) else vgs[values.argmin()] >= 0
    return Fact(1.0 if rising else -1.0, "shape of the C-V curve")


def _gate_trend(vgs: Floats, current: Floats) -> float:
    """+1 if the highest gate voltage gives far more current than the lowest, -1 if far less, else 0."""
    if np.isnan(vgs).any():
        return 0.0
    low, high = current[vgs == vgs.min()].max(), current[vgs == vgs.max()].max()
    # In a sweep that never turns the device on, leakage makes the trend.
    if max(low, high) < 1e-8:
        return 0.0
    return float(high > 10 * low) - float(low > 10 * high)
