"""A model card: a model, a polarity and numbers. It holds no text of the user's but a checked name."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from fetfit.core.exceptions import InputError
from fetfit.core.measurements import Polarity
from fetfit.core.models.model import Model

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,63}")


@dataclass(frozen=True)
class Card:
    model: Model
    polarity: Polarity
    parameters: Mapping[str, float]
    """By lower-case name, without the level and the polarity."""
    name: str = "fet"
    osdi: bytes | None = field(default=None, repr=False)
    """The compiled Verilog-A. It travels with the card, so that workers need no shared disk."""

    def __post_init__(self) -> None:
        for name in (self.name, *self.parameters):
            if not _NAME.fullmatch(name):
                raise InputError(
                    f"{name!r} cannot be a name in a card. Use up to 64 letters, digits and underscores, "
                    "and start with a letter."
                )
        for name, value in self.parameters.items():
            if not math.isfinite(value):
                raise InputError(f"The parameter {name} is {value}. Give it a finite value.")

    def updated(self, values: Mapping[str, float]) -> Self:
        return replace(self, parameters={**self.parameters, **values})
