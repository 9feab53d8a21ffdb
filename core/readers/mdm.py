"""IC-CAP's measured data format: a header of inputs, outputs and values, then a block for each sweep."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fetfit.core.arrays import Floats
from fetfit.core.exceptions import InputError
from fetfit.core.readers.table import POLARITIES, VOLTAGES, Fact, NoCurvesError, Table, number_in, quoted

_START = re.compile(r"^[ \t]*(?:BEGIN_HEADER|ICCAP_INPUTS)[ \t]*$", re.MULTILINE | re.IGNORECASE)
_GROUND = ("ground", "gnd", "0")
_FACTS = {key: key for key in ("w", "l", "nf", "m", "nfin", "temp")} | {"temperature": "temp"}
_SITE_KEYS = ("module", "pin_d", "xy_id")
_CAPACITANCES = {
    **dict.fromkeys(("cgg", "cg", "cox", "cgsdb", "cgdsb", "cgbds", "cgbsd"), "cgg"),
    **dict.fromkeys(("cgc", "cgsd", "cgds"), "cgc"),
}

Line = tuple[int, list[str]]
"""A line's number and its words."""


class _Port(NamedTuple):
    """An input or an output, in lower case: `vg V G GROUND SMU2 0.001 LIN 1 0 1.2 25 0.05`."""

    name: str
    mode: str
    plus: str
    minus: str
    rest: list[str]

    def sweep(self, *kinds: str) -> list[str]:
        """The words after the sweep type, if it is one of these."""
        return next((self.rest[i + 1 :] for i, word in enumerate(self.rest) if word in kinds), [])


@dataclass
class _Header:
    inputs: list[_Port] = field(default_factory=list)
    outputs: list[_Port] = field(default_factory=list)
    values: dict[str, tuple[int, str]] = field(default_factory=dict)


class _Block(NamedTuple):
    line: int
    columns: dict[str, Floats]
    """Under the file's own names, held inputs included."""


def recognises(text: str) -> bool:
    return bool(_START.search(text, 0, 20_000))


def read(file: str, text: str) -> list[Table]:
    numbered = enumerate((line.split() for line in text.split("\n")), 1)
    lines = ((number, words) for number, words in numbered if words and not words[0].startswith("!"))
    header = _header(file, lines)
    blocks = list(_blocks(file, lines))
    if not blocks:
        raise InputError(f"{file}: has a header but no data (BEGIN_DB). It is cut short; export it again.")
    sources = _responses(header) | _voltages(header)
    if "vg" not in sources:
        raise NoCurvesError("it has no gate voltage among its inputs")
    facts, notes = _facts(file, header), _shortfall(file, header, blocks)
    site = "_".join(filter(None, (header.values.get(key, (0, ""))[1] for key in _SITE_KEYS)))
    tables = []
    for block in blocks:
        columns = {key: sign * _column(file, header, block, name) for key, (name, sign) in sources.items()}
        tables.append(Table(file, f"line {block.line}", columns, facts, site=site, notes=notes))
    return _sweeps(tables)


def _header(file: str, lines: Iterator[Line]) -> _Header:
    header, section = _Header(), ""
    for number, words in lines:
        first = words[0].lower()
        if first == "end_header":
            return header
        if first.endswith(("_inputs", "_outputs", "_values")) and len(words) == 1:
            section = first
        elif section == "iccap_values":
            header.values[first.removeprefix("main.")] = (number, " ".join(words[1:]).strip('" '))
        elif section in ("iccap_inputs", "iccap_outputs"):
            name, mode, plus, minus = (*(word.lower() for word in words), "", "", "")[:4]
            ports = header.inputs if section == "iccap_inputs" else header.outputs
            ports.append(_Port(name, mode, plus, minus, [word.lower() for word in words[4:]]))
    raise InputError(f"{file}: ends inside its header (no END_HEADER). It is cut short; export it again.")


def _blocks(file: str, lines: Iterator[Line]) -> Iterator[_Block]:
    for start, words in lines:
        if words[0].upper() != "BEGIN_DB":
            raise InputError(
                f"{file}, line {start}: found {quoted(' '.join(words))} where BEGIN_DB should be. "
                "Remove the line, or export the file again."
            )
        body = []
        for line in lines:
            if line[1][0].upper() == "END_DB":
                break
            body.append(line)
        else:
            raise InputError(
                f"{file}: the block from line {start} has no END_DB. The file is cut short; export it again."
            )
        if columns := _block_columns(file, body):
            yield _Block(start, columns)


def _block_columns(file: str, body: list[Line]) -> dict[str, Floats]:
    held: dict[str, float] = {}
    names: list[str] = []
    rows: list[list[float]] = []
    for number, words in body:
        if words[0].upper() == "ICCAP_VAR" and len(words) == 3:
            held[words[1].lower()] = _number(file, number, words[2])
        elif words[0].upper() == "USER_VAR":
            raise InputError(
                f"{file}, line {number}: USER_VAR steps something other than a bias, which is not read. "
                "Export a file for each of its values."
            )
        elif words[0].startswith("#") and not rows:
            names = " ".join(words).lower().removeprefix("#").split()
        elif len(words) == len(names):
            rows.append([_number(file, number, word) for word in words])
        else:
            raise InputError(
                f"{file}, line {number}: has {len(words)} values, but its block's # line names "
                f"{len(names)} columns. Correct the line, or export the file again."
            )
    if not rows:
        return {}
    columns = {name: np.full(len(rows), value) for name, value in held.items()}
    return columns | dict(zip(names, np.array(rows).T, strict=True))


def _number(file: str, line: int, word: str) -> float:
    try:
        return number_in(word)
    except ValueError:
        raise InputError(
            f"{file}, line {line}: {quoted(word)} is not a number such as 0.05 or 1e-9. Correct it."
        ) from None


def _terminal(port: _Port, ports: list[_Port]) -> str | None:
    """g, d, s or b. Names win over node letters, which some set-ups use for their probes."""

    def by_name(candidate: _Port) -> str | None:
        match = re.fullmatch(r"[vi]_?(?:(sub)|([gdsb])(?:s|ate|rain|ource|ulk|ody)?)", candidate.name)
        return match and ("b" if match[1] else match[2])

    taken = {by_name(other) for other in ports}
    return by_name(port) or (port.plus if port.plus in {"g", "d", "s", "b"} - taken else None)


def _voltages(header: _Header) -> dict[str, tuple[str, int]]:
    """For each terminal voltage, the input that gives it and its sign."""
    inputs = [port for port in header.inputs if port.mode == "v"]
    found = {}
    for port in inputs:
        if {port.plus, port.minus} == {"g", "b"} and len(inputs) == 1:
            raise NoCurvesError("it is a capacitor from gate to body, with no source to supply a channel")
        if port.minus == "g" and len(inputs) == 1:
            # A capacitance meter with its low side on the gate drives everything else.
            found["vg"] = (port.name, -1)
        elif len(inputs) > 1 and port.minus not in (*_GROUND, "s"):
            raise NoCurvesError(f"its input {quoted(port.name)} is not referred to ground or the source")
        elif (terminal := _terminal(port, inputs)) and f"v{terminal}" not in found:
            found[f"v{terminal}"] = (port.name, 1)
        elif port.sweep("con")[:1] != ["0"]:
            raise NoCurvesError(f"its input {quoted(port.name)} is not the gate, drain, source or body")
    if forced := [port for port in header.inputs if port.mode == "i"]:
        raise NoCurvesError(f"it forces a current, {quoted(forced[0].name)}, and not only voltages")
    return found


def _responses(header: _Header) -> dict[str, tuple[str, int]]:
    """For each response, the output that gives it and its sign."""
    currents = [port for port in header.outputs if port.mode == "i"]
    found: dict[str, tuple[str, int]] = {}
    for port in currents:
        if (terminal := _terminal(port, currents)) in ("d", "b"):
            found.setdefault(f"i{terminal}", (port.name, -1 if port.plus in _GROUND else 1))
    for port in header.outputs:
        if port.mode == "c" and (kind := _CAPACITANCES.get(port.name.replace("_", ""))):
            found.setdefault(kind, (port.name, 1))
    if not found.keys() - {"ib"}:
        measured = ", ".join(port.name for port in header.outputs[:6]) or "nothing"
        raise NoCurvesError(f"it measures {measured}, not a drain current or a gate capacitance (cgg, cgc)")
    return found


def _column(file: str, header: _Header, block: _Block, name: str, follow: bool = True) -> Floats:
    """A column of the block, or an input that the header alone gives."""
    if name in block.columns:
        return block.columns[name]
    for port in (port for port in header.inputs if port.name == name):
        if constant := port.sweep("con"):
            return np.full_like(next(iter(block.columns.values())), _number(file, block.line, constant[0]))
        if follow and len(sync := port.sweep("sync")) >= 3:
            ratio, offset = (_number(file, block.line, word) for word in sync[:2])
            return ratio * _column(file, header, block, sync[2], follow=False) + offset
    raise InputError(
        f"{file}, line {block.line}: the header announces {quoted(name)}, but this block has no such "
        "column or ICCAP_VAR. Export the file again."
    )


def _facts(file: str, header: _Header) -> dict[str, Fact]:
    facts = {}
    for key, (line, text) in header.values.items():
        if text and key in _FACTS:
            facts[_FACTS[key]] = Fact(_number(file, line, text), "header")
        elif key in ("type", "polarity") and (sign := POLARITIES.get(re.sub(r"\.0*$", "", text.lower()))):
            facts["polarity"] = Fact(sign, "header")
    return facts


def _shortfall(file: str, header: _Header, blocks: list[_Block]) -> tuple[str, ...]:
    """A note if the file has fewer points than its header announces, as after an aborted run."""
    counts = [word for port in header.inputs for word in port.sweep("lin")[3:4] + port.sweep("list")[1:2]]
    announced = math.prod(int(word) for word in counts if re.fullmatch("[0-9]{1,9}", word))
    found = sum(len(next(iter(block.columns.values()))) for block in blocks)
    if found >= announced:
        return ()
    return (f"{file}: has {found} of the {announced} points that its header announces. Is it cut short?",)


def _sweeps(tables: list[Table]) -> list[Table]:
    """Mark each block as the sweep that it is. Blocks that sweep anything else are pooled and regrouped."""
    moving = {key for table in tables for key in VOLTAGES if np.ptp(table.columns.get(key, 0.0))}
    if moving == {"vg"}:
        return [replace(table, swept="vg") for table in tables]
    if moving == {"vd"} and "id" in tables[0].columns:
        return [replace(table, swept="vd") for table in tables]
    pooled = {key: np.concatenate([table.columns[key] for table in tables]) for key in tables[0].columns}
    if "id" not in pooled and not np.ptp(pooled.get("vg", 0.0)):
        raise NoCurvesError("its capacitance is not measured against the gate voltage")
    return [replace(tables[0], columns=pooled)]
