"""Objectives O1 and O2 of Maheshwari, Singh and Mohapatra, IEEE TED 71(12), 2024."""

from collections.abc import Sequence

import numpy as np

from fetfit.core.arrays import Floats
from fetfit.core.measurements import Curve


class PaperObjective:
    """O1 for capacitance curves and O2 for current curves, with the sign turned, averaged over the curves."""

    pull = 0.0

    def __init__(self, curves: Sequence[Curve], noise: float) -> None:
        self._curves = curves
        self._ends = np.cumsum([len(curve) for curve in curves])[:-1]

    def residuals(self, simulated: Floats) -> Floats:
        parts = np.split(simulated, self._ends, axis=-1)
        terms = [_terms(curve, part) for curve, part in zip(self._curves, parts, strict=True)]
        return np.concatenate(terms, axis=-1) / len(terms)

    def costs(self, residuals: Floats) -> Floats:
        return np.sum(abs(residuals), axis=-1)


def _terms(curve: Curve, simulated: Floats) -> Floats:
    errors = simulated / curve.values - 1
    if curve.is_capacitance:
        return errors / len(curve)
    order = np.argsort(curve.device.sign * curve.swept)
    return 2 * errors[:, order[[-1, 0]]]
