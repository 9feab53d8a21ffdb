"""The project file: TOML that says what the data files do not."""

import posixpath
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from fetfit.core.documents import parse_toml
from fetfit.core.exceptions import InputError, suggestion
from fetfit.core.readers.table import POLARITIES, VOLTAGES, Fact, NoCurvesError, Table, implausible
from fetfit.core.units import spice_number

ORIGIN = "project file"

Number = Annotated[
    float,
    Field(strict=True, allow_inf_nan=False),
    BeforeValidator(lambda value: spice_number(value) if isinstance(value, str) else value),
]
Patterns = Annotated[
    list[Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00]*$")]],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]


class _Statement(BaseModel):
    """What can be said about a device."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    w: Number | None = None
    l: Number | None = None
    temp: Number | None = None
    polarity: Literal["n", "p"] | None = None
    instance: dict[str, Number] = {}
    vg: Number | None = None
    vd: Number | None = None
    vs: Number | None = None
    vb: Number | None = None

    @field_validator("instance")
    @classmethod
    def _parameter_names(cls, instance: dict[str, float]) -> dict[str, float]:
        for key in instance:
            if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", key):
                raise ValueError(f"{key!r} is not a parameter's name")
            if key.lower() in _Statement.model_fields:
                raise ValueError(f"{key} is not an instance parameter; move it out of `instance`")
        return {key.lower(): value for key, value in instance.items()}

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        for key, fact in self.facts().items():
            if reason := implausible(key, fact.value):
                raise ValueError(f"{reason}, in quotes" if reason.endswith("u") else reason)
        return self

    def facts(self) -> dict[str, Fact]:
        values = {
            "w": self.w,
            "l": self.l,
            "temp": self.temp,
            "polarity": POLARITIES.get(self.polarity or ""),
        }
        return {k: Fact(v, ORIGIN) for k, v in {**values, **self.instance}.items() if v is not None}


class _Data(_Statement):
    files: Patterns = Field(min_length=1)
    device: str | None = Field(None, min_length=1)


class _Schema(_Statement):
    format: Literal[1] = 1
    files: Patterns = []
    device: str | None = Field(None, min_length=1)
    floor: Annotated[Number, Field(ge=0)] | None = None
    data: list[_Data] = []
    devices: dict[str, _Statement] = {}


@dataclass(frozen=True)
class Project:
    name: str
    says: _Schema
    notes: tuple[str, ...] = ()

    @property
    def patterns(self) -> list[str]:
        """Every name and glob in it, as written but with forward slashes."""
        written = [*self.says.files, *(pattern for entry in self.says.data for pattern in entry.files)]
        return [pattern.replace("\\", "/") for pattern in written]

    def matching(self, pattern: str, names: Sequence[str]) -> list[str]:
        """The names that a file name, a folder or a glob stands for, from the project file's folder."""
        folder = posixpath.dirname(self.name)
        full = posixpath.normpath(posixpath.join(folder, pattern.replace("\\", "/"))).split("/")
        return [n for n in names if full == ["."] or _matches(full, posixpath.normpath(n).split("/"))]

    def apply(self, tables: Sequence[Table], names: Sequence[str]) -> list[Table]:
        """The tables with what the project says about them. `names` are all the files at hand."""
        for pattern in self.patterns:
            if not self.matching(pattern, names):
                raise InputError(
                    f"{self.name}: no file matches {pattern!r}. Names start from the project file's folder."
                    + suggestion(pattern, names)
                )
        for entry in self.says.data:
            files = {name for pattern in entry.files for name in self.matching(pattern, names)}
            tables = [_stated(t, entry, entry.device) if t.file in files else t for t in tables]
        tables = [t if t.name else replace(t, name=self.says.device or "") for t in tables]
        known = {table.name for table in tables}
        if unknown := [name for name in self.says.devices if name not in known]:
            raise InputError(
                f"{self.name}: devices: no `device` column or key names {unknown[0]!r}."
                + suggestion(unknown[0], known)
            )
        tables = [_stated(t, self.says.devices[t.name]) if t.name in self.says.devices else t for t in tables]
        return [_defaulted(table, self.says) for table in tables]


def recognises(name: str, text: str) -> bool:
    if name.lower().endswith(".toml"):
        return True
    try:
        return len(text) < 1_000_000 and bool(tomllib.loads(text).keys() & {"files", "data", "devices"})
    except (tomllib.TOMLDecodeError, RecursionError):
        return False


def read(name: str, text: str) -> Project:
    try:
        keys = tomllib.loads(text).keys() - {"format"}
    except (tomllib.TOMLDecodeError, RecursionError):
        keys = set()  # parse_toml says what is wrong
    own = _Schema.model_fields
    if keys and not any(key.lower() in own or suggestion(key, own) for key in keys):
        raise NoCurvesError(f"it is TOML but not a project file, which has no key {min(keys)!r}")
    return Project(name, parse_toml(text, _Schema, name))


def _matches(pattern: list[str], parts: list[str]) -> bool:
    """Whether the path, or a folder that holds it, fits. `**` stands for any number of folders."""
    reached = {0}
    for piece in pattern:
        if piece == "**":
            reached = set(range(min(reached, default=len(parts) + 1), len(parts) + 1))
        else:
            reached = {
                i + 1
                for i in reached
                if i < len(parts) and (parts[i] == piece or fnmatchcase(parts[i], piece))
            }
    return bool(reached)


def _biases(table: Table, statement: _Statement) -> dict[str, float]:
    biases = {key: value for key in VOLTAGES if (value := getattr(statement, key)) is not None}
    if "id" not in table.columns and isinstance(statement, _Schema):
        biases.pop("vd", None)  # a default drain bias is meant for transfer curves, not for C-V
    return biases


def _defaulted(table: Table, statement: _Statement) -> Table:
    """Fill in what the table lacks."""
    columns = {key: np.full(len(table), value) for key, value in _biases(table, statement).items()}
    return replace(table, columns={**columns, **table.columns}, facts={**statement.facts(), **table.facts})


def _stated(table: Table, statement: _Statement, name: str | None = None) -> Table:
    """Fill in what the table lacks, and correct its facts. Measured biases are never replaced."""
    facts = statement.facts()
    notes = [
        f"{table.file}: {key} is {facts[key].value:g} by the project file, in place of the "
        f"{fact.origin}'s {fact.value:g}."
        for key, fact in table.facts.items()
        if key in facts and fact.origin != ORIGIN and fact.value != facts[key].value
    ]
    notes += [
        f"{table.file}: has its own {key}, so the project file's {value:g} V is not used."
        for key, value in _biases(table, statement).items()
        if key in table.columns and not np.allclose(table.columns[key], value)
    ]
    return replace(
        _defaulted(table, statement),
        facts={**table.facts, **facts},
        name=name or table.name,
        notes=(*table.notes, *notes),
    )
