"""From files as bytes to measurements."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

from fetfit.core.exceptions import InputError
from fetfit.core.measurements import Measurements, Skipped
from fetfit.core.readers import mdm, plain_csv, project
from fetfit.core.readers.assembly import assemble
from fetfit.core.readers.files import TEXT_SUFFIXES, DataFile, decode
from fetfit.core.readers.names import with_name_facts
from fetfit.core.readers.table import NoCurvesError, Table, quoted


class Format(Protocol):
    """A reader: a module with these two functions."""

    def recognises(self, text: str) -> bool:
        """Whether the text is meant to be in this format, sound or not."""

    def read(self, file: str, text: str) -> list[Table]:
        """Raises InputError for a damaged file, and NoCurvesError for a sound one with no transistor."""


FORMATS: tuple[Format, ...] = (mdm, plain_csv)
"""In the order tried: the most distinctive first."""


def read_files(files: Sequence[DataFile]) -> Measurements:
    """Read data files and at most one project file, which can refer to nothing but these files."""
    if not files:
        raise InputError("No data was given. Name a file, a folder or a project file.")
    tables: list[Table] = []
    projects, skipped = [], []
    for file in dict.fromkeys(files):
        try:
            found = _read(file)
        except NoCurvesError as reason:
            skipped.append(Skipped(file.name, str(reason)))
            continue
        if isinstance(found, project.Project):
            projects.append(found)
        else:
            tables += found
    if len(projects) > 1:
        raise InputError(f"{projects[0].name} and {projects[1].name} are both project files. Name just one.")
    if projects:
        tables = projects[0].apply(tables, [file.name for file in files])
    if not tables:
        raise _nothing_read(skipped, projects)
    curves, notes = assemble(tables)
    notes += [note for found in projects for note in found.notes]
    floor = projects[0].says.floor if projects else None
    return Measurements(tuple(curves), floor, tuple(notes), tuple(skipped))


def _read(file: DataFile) -> list[Table] | project.Project:
    text, notes = decode(file)
    name = file.name.lower()
    if not text.strip():
        if name.endswith(TEXT_SUFFIXES):
            raise InputError(f"{file.name}: the file is empty. Save it again, or leave it out.")
        raise NoCurvesError("it is empty")
    if not name.endswith(".toml"):
        for reader in FORMATS:
            if reader.recognises(text):
                tables = reader.read(file.name, text)
                return [with_name_facts(replace(table, notes=notes + table.notes)) for table in tables]
    if project.recognises(file.name, text):
        return replace(project.read(file.name, text), notes=notes)
    if name.endswith(".mdm"):
        raise InputError(f"{file.name}: has no BEGIN_HEADER, so it is not an IC-CAP file. Export it again.")
    if name.endswith((".csv", ".tsv")):
        first = quoted(text.strip().partition("\n")[0])
        raise NoCurvesError(f"it starts with {first}, not a header that names vg or vd, and id or cgg")
    raise NoCurvesError("it is neither IC-CAP .mdm nor a CSV with columns such as vg, vd, id")


def _nothing_read(skipped: Sequence[Skipped], projects: Sequence[project.Project]) -> InputError:
    if not skipped:
        return InputError(f'{projects[0].name}: names no data files. Add a line such as files = ["*.mdm"].')
    likeliest = max(skipped, key=lambda file: file.file.lower().endswith(TEXT_SUFFIXES))
    first = f"{likeliest.file}: {likeliest.reason}."
    others = f" None of the {len(skipped)} files holds a curve." if len(skipped) > 1 else ""
    return InputError(f"{first}{others} Give a transistor's Id-Vg, Id-Vd or Cgg-Vg curves, as .mdm or CSV.")
