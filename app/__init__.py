"""Transistor curves in, a verified SPICE model card out.

    import fetfit

    extraction = fetfit.extract("curves.csv", model="bsim4", pinned={"toxe": "2.6n"})
    extraction.save("out")

The names listed here are the public API. The subpackages are internal and change between releases.
"""

from fetfit._api import Extraction, extract
from fetfit._cards import Simulation, convert, simulate, verify
from fetfit.core.exceptions import FetfitError, InputError, ToolError
from fetfit.core.result import Result

__all__ = [
    "Extraction",
    "FetfitError",
    "InputError",
    "Result",
    "Simulation",
    "ToolError",
    "convert",
    "extract",
    "simulate",
    "verify",
]
