"""What the user asks of an extraction, besides the data."""

from typing import Any, Literal, Self

from pydantic import Field, ValidationError

from fetfit.core.exceptions import invalid
from fetfit.core.models.model import Strict

NetworkKind = Literal["inverse", "surrogate"]


class Checked(Strict):
    """Options, whose mistakes are the user's."""

    @classmethod
    def checked(cls, **values: Any) -> Self:
        try:
            return cls(**values)
        except ValidationError as error:
            raise invalid("Options", error) from None


class StartCard(Strict):
    """A card of the user's, as text. It is parsed, and never run."""

    text: str
    file: str = "card"
    """Its name, for messages."""
    name: str | None = None
    section: str | None = None
    """Which model of the file, and in which .lib section, where it has several."""
    allow_unknown: bool = False


class RecipeFile(Strict):
    """A recipe of the user's, as TOML text."""

    text: str
    file: str = "recipe"


class NetworkFile(Strict):
    """A trained network. Without content, it is the one that a server keeps under that name."""

    name: str
    content: bytes = Field(default=b"", repr=False)


class Options(Checked):
    model: str
    strategy: str = "auto"
    pinned: dict[str, float | str] = Field(default_factory=dict)
    """Values that the user knows: numbers, SPICE numbers as text, or a parameter's named choices."""
    name: str = "fet"
    seed: int = Field(default=0, ge=0, lt=2**63)
    floor: float | None = Field(default=None, gt=0)
    vgs_min: float = 0.0
    trajectories: int | None = Field(default=None, ge=1, le=64)
    card: StartCard | None = None
    recipe: RecipeFile | None = None
    holdout: tuple[str, ...] = ()
    """Devices to leave out of the fit: patterns of names, or a share such as "0.25"."""
    network: NetworkFile | None = None
    polish: bool = False
    """Follow a network's answer with a short least-squares run."""
