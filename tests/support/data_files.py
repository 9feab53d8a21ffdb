"""Small measurement files, written as their instruments write them."""

import numpy as np

from fetfit.core.readers import DataFile, read_files

GATE = (0.0, 0.3, 0.6, 0.9, 1.2)
DRAIN = (0.0, 0.2, 0.4, 0.8, 1.0, 1.1)
HEADER_VALUES = {"TYPE": "1", "TEMP": " 27.0000 ", "MAIN.W": "10.00u", "MAIN.L": "130.0n"}


def drain_current(vgs, vds):
    """A plausible transistor of the polarity of Vds."""
    sign = np.sign(vds)
    return 1e-5 * np.logaddexp(0, (sign * vgs - 0.4) / 0.08) ** 2 * np.tanh(vds / 0.3)


def read(**files):
    """Read texts or bytes; `a_csv=` is the file a.csv."""
    return read_named({".".join(name.rsplit("_", 1)): content for name, content in files.items()})


def read_named(files):
    return read_files([DataFile(n, c.encode() if isinstance(c, str) else c) for n, c in files.items()])


def csv_text(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [[header], *rows])


def transfer_rows(*lead, sign=1, drains=(0.05, 1.2)):
    """Rows that end in vg, vd, id."""
    biases = [(sign * vg, sign * vd) for vd in drains for vg in GATE]
    return [(*lead, vg, vd, drain_current(vg, vd)) for vg, vd in biases]


def output_rows(*lead):
    return [(*lead, vg, vd, drain_current(vg, vd)) for vg in (0.7, 1.0) for vd in DRAIN]


def mdm_text(inputs, outputs, blocks, values=HEADER_VALUES):
    """Each block is its held inputs, its column names and its rows."""
    lines = ["! VERSION = 6.00", "BEGIN_HEADER", " ICCAP_INPUTS", *inputs, " ICCAP_OUTPUTS", *outputs]
    lines += [" ICCAP_VALUES", *(f'  {key} "{text}"' for key, text in values.items()), "END_HEADER"]
    for held, names, rows in blocks:
        lines += ["", "BEGIN_DB", *(f" ICCAP_VAR {name} {volts}" for name, volts in held.items()), ""]
        lines += [f" #{names}", *("  " + "  ".join(map(str, row)) for row in rows), "END_DB"]
    return "\n".join(lines) + "\n"


def transfer_mdm(values=HEADER_VALUES, sign=1):
    inputs = [
        f"vg V G GROUND SMU2 0.001 LIN 1 0 {sign * 1.2} 5 {sign * 0.3}",
        f"vd V D GROUND SMU1 0.1 LIST 2 2 {sign * 0.05} {sign * 1.2}",
        f"vb V B GROUND SMU4 0.1 CON {-sign * 0.3}",
        "vs V S GROUND SMU3 0.1 CON 0",
    ]
    blocks = [
        ({"vd": vd}, "vg id ib", [(sign * vg, drain_current(sign * vg, vd), -3e-12) for vg in GATE])
        for vd in (sign * 0.05, sign * 1.2)
    ]
    return mdm_text(inputs, ["id I D GROUND SMU1 B", "ib I B GROUND SMU4 B"], blocks, values)


def output_mdm(values=HEADER_VALUES):
    inputs = ["vd V D GROUND SMU1 0.1 LIST 1 6 0 0.2 0.4 0.8 1 1.1", "vg V G GROUND SMU2 0.001 CON 1.2"]
    blocks = [({"vg": 1.2}, "vd id", [(vd, drain_current(1.2, vd)) for vd in DRAIN])]
    return mdm_text(inputs, ["id I D GROUND SMU1 B"], blocks, values)


def diode_mdm():
    inputs = ["vd V D GROUND SMU1 0.1 LIN 1 0 -1 2 -1"]
    return mdm_text(inputs, ["ib I GROUND D SMU1 B"], [({}, "vd ib", [(0, 0), (-1, 1e-3)])])
