"""Errors of extractions from public data files as their instruments and simulators wrote them.

Arguments choose cases by words of their names. With --keep DIR, the results stay there.
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

from common import DATA, extract, require_data


class Case(NamedTuple):
    name: str
    model: str
    project: str
    """The project file, with DATA for the folder of the public data."""
    pinned: dict[str, str]
    options: tuple[str, ...] = ()
    recipe: str = ""


# The geometry is its owner's estimate for a sister device.
FIN = {"geomod": "1", "hfin": "25n", "tfin": "40n", "nfin": "200", "eot": "1n"}
FINFET = 'files = "DATA/finfet-measured/{}"\npattern = "PF_{{l:nm}}nm"'
INTEL = """
device = "intel"
w = "1u"
l = "32n"
[[data]]
files = "DATA/intel-32nm/idvg_Intel_32_nFET_09.txt"
columns = ["vg", "id @ vd=0.05", "id @ vd=1"]
[[data]]
files = "DATA/intel-32nm/idvd_Intel_32_nFET_09.txt"
columns = ["vd", "vg", "id"]
"""
# Two sheets of a 2D simulation, 1 µm deep, are two double-gate channels 1 µm high.
NANOSHEET = """
files = ["DATA/nanosheet-tcad/*_idvg.plt", "DATA/nanosheet-tcad/*_ac_des.plt"]
device = "nanosheet"
l = "14n"
"""
ELECTROSTATICS = """
format = 1
model = "bsimcmg"
[[stages]]
name = "cv"
parameters = ["phig", "qmfactor", "qmtcencv", "pqm", "cgso", "cgsl", "cfs", "dlc"]
curves = ["cv"]
[[stages]]
name = "subthreshold"
parameters = ["cit", "cdsc", "cdscd", "eta0", "u0"]
curves = ["linear", "saturation"]
region = "sub"
"""
CASES = [
    *(Case(f"p-FinFET {nm} nm, B1500", "bsimcmg", FINFET.format(f"{nm}nm"), FIN) for nm in (100, 70)),
    Case(
        "MoS₂ on 30 nm SiO₂, Keithley text",
        "mvs",
        'files = "DATA/mos2/MoS2AlOx"\ndevice = "mos2"\nw = "2.2u"\nl = "400n"',
        {"variant": "2d", "cins": "1.151m"},
        ("--vgs-min=-20",),
    ),
    Case(
        "2D channel on 40 nm oxide, Keithley .xls",
        "mvs",
        'files = "DATA/mos2/2019-11-21-I71"\ndevice = "I71"\nw = "2u"\nl = "100n"',
        {"variant": "2d"},
        ("--vgs-min=-20",),
    ),
    Case("Intel 32 nm, no header", "mvs", INTEL, {"cins": "25.7m", "dlg": "9n"}),
    Case(
        "sky130 nFET W7u L0.15u, .mdm",
        "bsim4",
        'files = "DATA/sky130/nfet*/*(8392_7_8_*"',
        {"toxe": "4.148n"},
    ),
    Case(
        "sky130 pFET W7u L0.15u, .mdm",
        "bsim4",
        'files = "DATA/sky130/pfet*/*(8404_11_10_*"',
        {"toxe": "4.23n"},
    ),
    Case(
        "Nanosheet, simulated, DF-ISE",
        "bsimcmg",
        NANOSHEET,
        {"geomod": "0", "nfin": "2", "hfin": "1u", "tfin": "7n", "eot": "0.89n", "nbody": "1e22"},
        ("--vgs-min=-0.3",),
        ELECTROSTATICS,
    ),
]


def row(case: Case, scratch: Path, keep: Path | None) -> list[str]:
    project, recipe = scratch / "project.toml", scratch / "recipe.toml"
    project.write_text(case.project.replace("DATA", json.dumps(DATA.as_posix())[1:-1]), encoding="utf-8")
    recipe.write_text(case.recipe, encoding="utf-8")
    run = extract(
        [project], case.model, case.pinned, *case.options, *([f"--recipe={recipe}"] if case.recipe else [])
    )
    if keep:
        shutil.copytree(run.folder.name, keep / case.name, dirs_exist_ok=True)
    errors = run.result["errors"]
    forms = {"floor": "g", "on": ".2f", "sub": ".3f", "capacitance": ".2f"}
    figures = ["" if errors[key] is None else format(errors[key], form) for key, form in forms.items()]
    return [
        case.name,
        case.model,
        *figures,
        ", ".join(p["name"] for p in run.result["parameters"] if p["at_bound"]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--keep", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    require_data()
    print("| Data | Model | Floor (A) | on (%) | sub (decades) | C-V (%) | At a bound |\n" + "|---" * 7 + "|")
    for case in CASES:
        if not arguments.words or any(word in case.name for word in arguments.words):
            with tempfile.TemporaryDirectory() as scratch:
                print("|", " | ".join(row(case, Path(scratch), arguments.keep)), "|", flush=True)


if __name__ == "__main__":
    main()
