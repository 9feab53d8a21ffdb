"""How far a simulation is from the data."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fetfit.core.arrays import Floats
from fetfit.core.measurements import Curve
from fetfit.core.scoring import is_on


class Objective(Protocol):
    """Built as `cls(curves, noise)`, from curves that hold only the points to fit."""

    pull: float
    """How strongly a strategy should prefer the parameters' starts; see `Problem.costs`."""

    def residuals(self, simulated: Floats) -> Floats:
        """A row of residuals for each row of the curves' points, laid end to end."""

    def costs(self, residuals: Floats) -> Floats:
        """A number for each row, which reads roughly as a relative error."""


SUBTHRESHOLD_WEIGHT = 0.2
"""A millivolt of threshold moves the current about five times more below threshold than above."""

_MODEL_ERROR = 0.02
"""Instrument noise starts to matter where it rivals the misfit that any compact model leaves."""

_OUTLIER = 0.2
"""Beyond this weighted error a point's pull stops growing, so that a glitch cannot bend the card."""

_LOWEST_RATIO = 1e-6


class LogObjective:
    """The logarithm of modelled over measured at every point.

    The on, subthreshold and capacitance errors each count as an RMS, however many points each has.
    """

    pull = 0.04

    def __init__(self, curves: Sequence[Curve], noise: float) -> None:
        self._measured = np.concatenate([curve.values for curve in curves])
        region = np.concatenate(
            [np.full(len(c), 2) if c.is_capacitance else is_on(c).astype(int) for c in curves]
        )
        relative_noise = np.where(region == 2, 0.0, noise / abs(self._measured))
        self._weights = 1 / np.hypot(
            np.where(region == 0, 1 / SUBTHRESHOLD_WEIGHT, 1.0), relative_noise / _MODEL_ERROR
        )
        # A region with a handful of points must not weigh as much as one with hundreds.
        counts = np.maximum(np.bincount(region), min(0.1 * len(region), 30))
        self._shares = 1 / np.sqrt(counts[region])

    def residuals(self, simulated: Floats) -> Floats:
        # asinh is the logarithm for any sensible ratio, and stays finite for zero or the wrong sign.
        logs = np.arcsinh(simulated / self._measured / _LOWEST_RATIO) - np.arcsinh(1 / _LOWEST_RATIO)
        errors = self._weights * logs
        softened = errors * np.sqrt(2 / (1 + np.hypot(1, errors / _OUTLIER)))
        return self._shares * softened

    def costs(self, residuals: Floats) -> Floats:
        return np.sqrt(np.sum(np.square(residuals), axis=-1))
