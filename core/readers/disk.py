"""From paths to bytes: the only part of the readers that touches the disk."""

import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from fetfit.core.exceptions import InputError
from fetfit.core.readers import project
from fetfit.core.readers.files import DataFile, check_size


def gather(paths: Sequence[str | Path], root: Path | None = None) -> list[DataFile]:
    """The named files, those under the named folders, and those that a project file refers to.

    Each comes once. Names start from `root`, or else from the deepest folder that holds them all, so
    they tell a server nothing about this machine, unless a project file uses absolute paths.
    """
    if not paths:
        raise InputError("No data was given. Name a file, a folder or a project file.")
    contents = {path: _content(path) for given in paths for path in _given(Path(given))}
    patterns = [(path, pattern) for path, content in contents.items() for pattern in _patterns(path, content)]
    for source, pattern in patterns:
        contents |= {
            path: _content(path) for path in _referred(source.parent, pattern) if path not in contents
        }
    if any(Path(pattern).is_absolute() for _, pattern in patterns):
        return [DataFile(path.as_posix(), content) for path, content in contents.items()]
    # A pattern such as ../data/*.mdm must stay under the root, even if it leads back in.
    tops = [_normal(source.parent / ("../" * pattern.split("/").count(".."))) for source, pattern in patterns]
    tops += [_normal(root)] if root else []
    top = os.path.commonpath([*(path.parent for path in contents), *tops])
    return [DataFile(path.relative_to(top).as_posix(), content) for path, content in contents.items()]


def _normal(path: Path) -> Path:
    """Absolute, but with links left as they are: a link's own name may give the geometry."""
    return Path(os.path.normpath(path.absolute()))


def _given(path: Path) -> list[Path]:
    try:
        path.stat()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be opened ({reason}). Check the path.") from None
    found = list(_under(_normal(path))) if path.is_dir() else [_normal(path)]
    if not found:
        raise InputError(f"{path}: the folder holds no files. Name one that holds measurements.")
    return found


def _under(folder: Path) -> Iterator[Path]:
    """The files in a folder and its subfolders, less hidden ones."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be listed ({error.strerror}). Check its permissions.")

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from (path for path in paths if path.is_file())


def _referred(folder: Path, pattern: str) -> Iterator[Path]:
    literal = _normal(folder / pattern)
    globbed = glob.iglob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (Path.glob refuses absolute patterns)
    for path in [literal] if os.path.lexists(literal) else sorted(_normal(folder / name) for name in globbed):
        yield from _under(path) if path.is_dir() else [path]


def _content(path: Path) -> bytes:
    try:
        check_size(str(path), path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the file.") from None


def _patterns(path: Path, content: bytes) -> list[str]:
    found = project.project_in(DataFile(path.name, content))
    return found.patterns if found else []
