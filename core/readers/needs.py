"""What an extraction needs that the files did not give, and the TOML that gives it."""

import glob
import json
from collections.abc import Iterable, Sequence

import numpy as np

from fetfit.core.measurements import VDS, VGS, Curve, Device, Measurements
from fetfit.core.readers.table import GIVEN_NAME

_EXAMPLES = {"w": '"10u"', "l": '"130n"', "nfin": "2", "tfin": '"10n"', "hfin": '"40n"'}
_WORDS = {"w": "width (w)", "l": "gate length (l)"}
_HOW = "Write this, with the true values, in a project file (.toml) beside the data, and give that file too:"


def missing(measurements: Measurements, geometry: Sequence[str] = ("w", "l")) -> list[str]:
    """A message for each thing that is lacking: a sentence, then the project file's lines, indented.

    `geometry` names what the model needs of each device: `w`, `l` or instance parameters.
    """
    needs = []
    asked: set[tuple[str, ...]] = set()
    for device, curves in measurements.by_device().items():
        given = {"w": device.w, "l": device.l, **device.instance}
        section = _section(device, curves)
        # A device at several temperatures is asked for once: TOML refuses a table that comes twice.
        if (keys := [key for key in geometry if given.get(key) is None]) and tuple(section) not in asked:
            asked.add(tuple(section))
            what = " and no ".join(_WORDS.get(key, key) for key in keys)
            needs.append(_message(f"{device.name} has no {what}.", section, map(_line, keys)))
    for column, key, word, example in ((VGS, "vg", "gate", 1.2), (VDS, "vd", "drain", 0.05)):
        lacking = [curve for curve in measurements.curves if np.isnan(curve.bias[:, column]).any()]
        for file, curve in {_file(curve): curve for curve in lacking}.items():
            line = f"{key} = {curve.device.sign * example}"
            needs.append(_message(f"{file} has no {word} voltage ({key}).", _data([file]), [line]))
    return needs


def _message(sentence: str, section: list[str], lines: Iterable[str]) -> str:
    return "\n    ".join([f"{sentence} {_HOW}", *section, *lines])


def _line(key: str) -> str:
    return f"{key if key in _WORDS else f'instance.{key}'} = {_EXAMPLES.get(key, '1')}"


def _file(curve: Curve) -> str:
    return curve.source.rpartition(", ")[0] or curve.source


def _string(text: str) -> str:
    """JSON's escapes are TOML's, but for the delete character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _data(files: Iterable[str]) -> list[str]:
    return ["[[data]]", f"files = [{', '.join(_string(glob.escape(file)) for file in files)}]"]


def _section(device: Device, curves: Sequence[Curve]) -> list[str]:
    """A file may hold several named devices, so these are addressed by name."""
    if "name" in device.origins:
        return [f"[devices.{_string(device.labels.get(GIVEN_NAME, device.name))}]"]
    return _data(dict.fromkeys(map(_file, curves)))
