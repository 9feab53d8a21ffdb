"""The upper confidence bound of an objective, from a Gaussian process of its residuals."""

from typing import Any

import numpy as np
from bayes_opt.acquisition import UpperConfidenceBound
from scipy.optimize import least_squares

from fetfit.core.arrays import Floats
from fetfit.strategies.gaussian_process import GaussianProcess
from fetfit.strategies.problem import Problem

_NEIGHBOURS = 60
"""The surrogate learns from this many trials, the nearest to the best."""
_REFIT = 5
"""The length scales are found anew after this many trials."""
_CANDIDATES = 128
_CLOUDS = 4
_SMALL = 1e-6


class ResidualUcb(UpperConfidenceBound):  # type: ignore[misc]
    """The objective has a kink wherever a term matches, and its best point lies on all of them at once.

    No smooth process fits that. The signed terms are smooth, so they are modelled and the objective is
    composed from them. It works in the current box, scaled to run from 0 to 1.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        super().__init__()
        self.residuals: list[Floats] = []
        """A row for each trial that is registered with the optimizer."""
        self._problem, self._rng = problem, rng
        self._lengths: Floats | None = None

    def suggest(self, gp: object, target_space: Any, **_: object) -> Floats:
        """The package's hook. Its own process, `gp`, models one output and is not used."""
        low, high = target_space.bounds.T
        trials, residuals = target_space.params, np.array(self.residuals)
        good = np.isfinite(target_space.target)
        if good.sum() <= len(low):
            return self._rng.uniform(low, high)
        best, width = trials[np.argmax(target_space.target)], high - low
        inputs = (trials - best) / width
        nearest = np.flatnonzero(good)[np.argsort(np.square(inputs[good]).sum(axis=1))[:_NEIGHBOURS]]
        process = GaussianProcess(
            inputs[nearest], residuals[nearest], self._lengths if len(trials) % _REFIT else None
        )
        self._lengths = process.lengths
        unit = self._problem.objective.costs(_SMALL * process.amplitudes) / _SMALL

        def bound(points: Floats) -> Floats:
            means, deviations = process.predict(points)
            scores = self.base_acq(-self._problem.costs(best + points * width, means), unit * deviations)
            if good.all():
                return np.asarray(scores)
            # A failure teaches the process nothing, so its neighbourhood is ruled out instead.
            closest = np.square(points[:, None] - inputs).sum(axis=-1).argmin(axis=1)
            return np.where(good[closest], scores, -np.inf)

        found = self._maximise(bound, process, (low - best) / width, (high - best) / width)
        return np.clip(best + found * width, low, high)

    def _maximise(self, bound: Any, process: GaussianProcess, low: Floats, high: Floats) -> Floats:
        """Sample the box, and then clouds that are stretched along the surrogate's valley."""
        rng, size = self._rng, (_CANDIDATES, len(low))
        floor = least_squares(
            lambda x: process.mean(x[None])[0],
            np.zeros(len(low)),
            process.jacobian,
            (low, high),
            method="dogbox",
            max_nfev=12,
        ).x
        points = np.vstack([floor, np.zeros(len(low)), rng.uniform(low, high, size)])
        scores = bound(points)
        for centre in [floor] + [None] * _CLOUDS:
            centre = points[np.argmax(scores)] if centre is None else centre
            jacobian = process.jacobian(centre)
            curvatures, axes = np.linalg.eigh(jacobian.T @ jacobian)
            misfit = np.sum(np.square(process.mean(centre[None]))) + _SMALL**2
            spreads = 1 / np.sqrt(4 + abs(curvatures) / misfit)
            steps = (rng.normal(size=size) * spreads) @ axes.T * 10 ** rng.uniform(-1.5, 0.3, (size[0], 1))
            cloud = np.clip(centre + steps, low, high)
            points, scores = np.vstack([points, cloud]), np.append(scores, bound(cloud))
        found: Floats = points[np.argmax(scores)]
        return found
