"""The plain CSV: a row a point, in SI units and Celsius, `device,w,l,temp,vg,vd,vs,vb,id,cgg`."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fetfit.core.arrays import Floats
from fetfit.core.exceptions import InputError
from fetfit.core.readers.cells import Grid, find_header, read_grid
from fetfit.core.readers.table import PLACE_LABELS, POLARITIES, RESPONSES, VOLTAGES, Fact, Table, quoted

_POINT_COLUMNS = (*VOLTAGES, *RESPONSES, "ib")
_FROM_SOURCE = {"vgs": "vg", "vds": "vd", "vbs": "vb"}
_ALIASES = _FROM_SOURCE | {
    "ids": "id",
    "width": "w",
    "length": "l",
    "temperature": "temp",
    "type": "polarity",
}
_UNITS = {
    **dict.fromkeys(VOLTAGES, "V"),
    **{"id": "A", "ib": "A", "cgg": "F", "cgc": "F", "w": "m", "l": "m", "temp": "C"},
}
_DEVICE_COLUMNS = ("w", "l", "temp", "nf", "m", "nfin", "tfin", "hfin", "contact")
_UNUSED = ("ig", "is", "gm", "gds", "time", "freq", "frequency", "index")
_HEADING = re.compile(r"(\w+) ?(?:[(\[](.*)[)\]])?")
# A bias, size or temperature under another name must not pass for an instance parameter.
_LOOKALIKE = re.compile(
    r"v_?(?:[gdsb]\d?|sub|bulk|body|gate|drain|source|bg|sb|sg|sd)|(?:v[gdsb]s?|w|l|temp)_\w+"
)


@dataclass
class _Columns:
    """A file's columns, sorted by what they describe."""

    points: dict[str, Floats] = field(default_factory=dict)
    numbers: dict[str, Floats] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)

    def of(self, key: str) -> Sequence[Hashable]:
        return self.texts[key] if key in self.texts else [repr(x) for x in self.numbers[key].tolist()]


def recognises(text: str) -> bool:
    return find_header(text, _is_header) is not None


def read(file: str, text: str) -> list[Table]:
    found = find_header(text, _is_header)
    assert found is not None
    grid = read_grid(file, text, *found)
    columns = _columns(grid)
    _check_points(grid, columns.points, ends_in_newline=text.endswith("\n"))
    names = columns.texts.get("device", [])
    if "" in names and any(names):
        raise grid.error(names.index(""), "device is blank, though other rows name one. Fill it in.")
    _fill_blanks(grid, columns)
    groups = _devices(columns, len(grid.rows))
    notes = []
    if columns.unused:
        notes.append(f"{file}: these columns are not used: {', '.join(columns.unused)}.")
    if empty := int(
        np.isnan([columns.points[k] for k in RESPONSES if k in columns.points]).all(axis=0).sum()
    ):
        notes.append(f"{file}: {empty} of its rows hold no current or capacitance.")
    return [_table(grid, columns, rows, tuple(notes)) for rows in groups]


def _heading(cell: str) -> tuple[str, str]:
    """A column's name in lower case, and its unit."""
    match = _HEADING.fullmatch(cell)
    return (match[1].lower(), (match[2] or "").strip()) if match else (cell.lower(), "")


def _is_header(cells: list[str]) -> bool:
    keys = {_ALIASES.get(name, name) for name, _ in map(_heading, cells)}
    return bool(keys & {"vg", "vd"} and keys & set(RESPONSES))


def _keys(grid: Grid) -> dict[str, int]:
    """The position of each named column."""
    keys: dict[str, int] = {}
    for position, cell in enumerate(grid.header):
        name, unit = _heading(cell)
        key = _ALIASES.get(name, name)
        place = f"{grid.file}, line {grid.header_line}: column {quoted(cell)}"
        if key in keys:
            raise InputError(f"{place} repeats {quoted(grid.header[keys[key]])}. Remove one of them.")
        if unit and key in _UNITS and unit.upper().lstrip("°º").removeprefix("DEG") != _UNITS[key].upper():
            raise InputError(f"{place} is not in {_UNITS[key]}. Convert it, and name it {key}.")
        if _LOOKALIKE.fullmatch(key) and key not in VOLTAGES:
            raise InputError(
                f"{place} is not understood. Use the names w, l, temp, vg, vd, vs and vb, with values in "
                "SI units and Celsius, or remove the column."
            )
        if key:
            keys[key] = position
    return keys


def _columns(grid: Grid) -> _Columns:
    columns, keys = _Columns(), _keys(grid)
    for key, position in keys.items():
        cells = grid.cells(position)
        if key in _POINT_COLUMNS:
            columns.points[key] = grid.numbers(position)
        elif key in _DEVICE_COLUMNS:
            columns.numbers[key] = grid.numbers(position)
        elif key == "polarity" and (signs := _signs(grid, position)) is not None:
            columns.numbers[key] = signs
        elif key in _UNUSED:
            columns.unused.append(key)
        elif (numbers := _instance_values(grid, key, position)) is not None:
            columns.numbers[key] = numbers
        else:
            columns.texts["type" if key == "polarity" else key] = cells
    for name, _ in map(_heading, grid.header):
        if name in _FROM_SOURCE:
            columns.points[_FROM_SOURCE[name]] += np.nan_to_num(columns.points.get("vs", 0.0))
    return columns


def _signs(grid: Grid, position: int) -> Floats | None:
    """A column of polarities. One called `type` may hold something else, such as the kind of sweep."""
    cells = [cell.lower() for cell in grid.cells(position)]
    strange = next((row for row, cell in enumerate(cells) if cell and cell not in POLARITIES), None)
    if strange is None:
        return np.array([POLARITIES.get(cell, np.nan) for cell in cells])
    if grid.header[position].lower() == "polarity":
        raise grid.error(strange, f"polarity is {quoted(cells[strange])}. Write n or p.")
    return None


def _instance_values(grid: Grid, key: str, position: int) -> Floats | None:
    if key in ("device", *PLACE_LABELS) or not re.fullmatch("[a-z][a-z0-9_]*", key):
        return None
    try:
        return grid.numbers(position)
    except InputError:
        return None


def _check_points(grid: Grid, points: dict[str, Floats], ends_in_newline: bool) -> None:
    has_current = ~np.isnan(points.get("id", np.full(len(grid.rows), np.nan)))
    has_any = ~np.isnan([points[key] for key in RESPONSES if key in points]).all(axis=0)
    if not has_any.any():
        raise InputError(f"{grid.file}: no row holds a current or a capacitance. Export it again.")
    for key in (key for key in VOLTAGES if key in points):
        # C-V rows may leave out what is grounded; a gap among the currents' biases is a mistake.
        needed = has_any if key == "vg" else has_current
        gaps = np.isnan(points[key]) & needed
        if gaps.any() and not np.array_equal(gaps, needed):
            raise grid.error(int(gaps.argmax()), f"{key} is blank, though other rows give it. Fill it in.")
    # A file cut inside its last number, 1.5e-05 to 1.5 or 1.5e-0, has nothing else to show for it.
    last = points.get(_heading(grid.header[-1])[0], np.zeros(0))
    others = np.nan_to_num(abs(last[:-1])).max(initial=0)
    if not ends_in_newline and others and abs(last[-1]) > max(30 * others, 0.9):
        raise grid.error(-1, f"ends in {quoted(grid.rows[-1][-1])}. The file is cut short; export it again.")


def _fill_blanks(grid: Grid, columns: _Columns) -> None:
    """A size or temperature that only some of a device's rows give holds for all, if they agree."""
    names = [columns.texts["device"]] if "device" in columns.texts else []
    for rows in _grouped(range(len(grid.rows)), names):
        for key in (key for key in (*_DEVICE_COLUMNS, "polarity") if key in columns.numbers):
            values = columns.numbers[key]
            blank = np.isnan(values[rows])
            given = np.unique(values[rows][~blank])
            if len(given) == 1:
                values[rows] = given[0]
            elif len(given) and blank.any():
                raise grid.error(rows[blank.argmax()], f"{key} is blank, and other rows differ. Fill it in.")


def _grouped(rows: Iterable[int], columns: Sequence[Sequence[Hashable]]) -> list[list[int]]:
    groups: dict[tuple[Hashable, ...], list[int]] = {}
    for row in rows:
        groups.setdefault(tuple(column[row] for column in columns), []).append(row)
    return list(groups.values())


def _devices(columns: _Columns, count: int) -> list[list[int]]:
    """The rows of each device. Columns that turn out to describe points, not devices, are dropped."""
    keys = [*columns.numbers, *columns.texts]
    known = [key for key in keys if key in ("device", "polarity", *_DEVICE_COLUMNS, *PLACE_LABELS)]
    groups = _grouped(range(count), [columns.of(key) for key in known])
    voltages = [np.nan_to_num(columns.points[key]).tolist() for key in VOLTAGES if key in columns.points]
    biases = list(zip(*voltages, strict=True))
    for key in (key for key in keys if key not in known):
        column = [columns.of(key)]
        parts = [_grouped(rows, column) for rows in groups]
        if all(_are_repeats(part, biases) for part in parts):
            groups = [rows for part in parts for rows in part]
        else:
            columns.unused.append(key)
            (columns.texts if key in columns.texts else columns.numbers).pop(key)
    return groups


def _are_repeats(parts: list[list[int]], biases: Sequence[Hashable]) -> bool:
    """Whether each part measures mostly the same biases again, as another transistor would."""
    first, *others = ({biases[row] for row in rows} for rows in parts)
    return all(len(first & other) > max(min(len(first), len(other)) / 2, 1) for other in others)


def _table(grid: Grid, columns: _Columns, rows: list[int], notes: tuple[str, ...]) -> Table:
    first = rows[0]
    numbers = {key: float(values[first]) for key, values in columns.numbers.items()}
    labels = {key: cells[first] for key, cells in columns.texts.items() if cells[first]}
    points = {key: values[rows] for key, values in columns.points.items()}
    return Table(
        grid.file,
        f"line {grid.lines[first]}",
        {key: values for key, values in points.items() if not np.isnan(values).all()},
        {key: Fact(value, "column") for key, value in numbers.items() if not np.isnan(value)},
        name=labels.pop("device", ""),
        labels=labels,
        notes=notes,
    )
