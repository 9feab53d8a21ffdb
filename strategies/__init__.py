"""The extraction methods. No Ray, gRPC or files."""

from importlib import import_module

from fetfit.core.exceptions import InputError
from fetfit.strategies.base import Strategy

STRATEGIES = {
    "auto": "auto.Auto",
    "bo": "bo.BayesianOptimization",
    "local": "newton.Newton",
    "lsq": "lsq.LeastSquares",
}
"""Each name's module and class. They are imported on demand, because some libraries load slowly."""


def load_strategy(name: str) -> Strategy:
    if name not in STRATEGIES:
        raise InputError(f"There is no strategy {name!r}. Choose one of {', '.join(STRATEGIES)}.")
    module, _, cls = STRATEGIES[name].partition(".")
    strategy: Strategy = getattr(import_module(f"{__name__}.{module}"), cls)()
    return strategy
