"""Small measurement files, written as their instruments write them."""

import io
import zipfile
from xml.sax.saxutils import escape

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


def content(measurements):
    return [(c.device, c.kind, c.bias.tolist(), c.values.tolist()) for c in measurements.curves]


def points(measurements):
    return [(c.kind, c.bias.tolist(), c.values.tolist()) for c in measurements.curves]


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


def b1500_text(gate=GATE, double=False, limit=0.1, names=("Vg", "Vd", "Vsub", "Vs")):
    """Id-Vg at Vd = 0.05 and 1.2 V and Vb = -0.3 V, which only the set-up rows give."""
    sweep = [*gate, *gate[::-1]] if double else gate
    setup = {
        "Channel.IName": "Ig, Id, Isub, Is",
        "Channel.VName": ", ".join(names),
        "Channel.Mode": "V, V, V, COMMON",
        "Channel.Func": "VAR1, VAR2, CONST, CONST",
        "Measurement.Primary.Locus": "Double" if double else "Single",
        "Measurement.Secondary.Start": 0.05,
        "Measurement.Secondary.Count": 2,
        "Measurement.Secondary.Step": 1.15,
        "Measurement.Secondary.Compliance": limit,
        "Measurement.Bias.Source": "0, 0.7, -0.3, 0.9",
    }
    lines = [
        "\ufeff",
        "SetupTitle, IdVg",
        *(f"TestParameter, {key}, {value}" for key, value in setup.items()),
    ]
    lines += [f"Dimension1, {len(sweep)}, {len(sweep)}, {len(sweep)}", "Dimension2, 2, 2, 2"]
    lines += [f"DataName, {names[0]}, Id, absId"]
    rows = [(vg, min(drain_current(vg, vd), limit)) for vd in (0.05, 1.2) for vg in sweep]
    return "\r\n".join(lines + [f"DataValue, {vg}, {i}, {i}" for vg, i in rows]) + "\r\n"


def keithley_sheet(drains=(0.05, 1.2), gate=GATE):
    """A group of columns for each drain voltage, which has no column."""
    header = [
        f"{name}({step})" for step in range(1, len(drains) + 1) for name in ("DrainI", "GateV", "IDLIN")
    ]
    return [header, *([x for vd in drains for x in (drain_current(vg, vd), vg, "#REF")] for vg in gate)]


def keithley_settings(run, function, start, stop="N/A", step="N/A"):
    return [
        ["=" * 34],
        [run],
        ["Device Terminal", "Source", "Drain", "Gate"],
        ["Name", "N/A", "DrainV", "GateV"],
        ["Forcing Function", "Common", function, "Voltage Sweep"],
        ["Start/Level", "0", start, "0"],
        ["Stop", "N/A", stop, "1.2"],
        ["Step", "N/A", step, "0.3"],
        ["Compliance", "N/A", "0.1", "0.01"],
    ]


def xlsx(sheets):
    """A workbook of sheets, each a list of rows or the XML of its rows."""

    def cell(value):
        text = isinstance(value, str)
        return f'<c t="inlineStr"><is><t>{escape(value)}</t></is></c>' if text else f"<c><v>{value}</v></c>"

    schemas = "http://schemas.openxmlformats.org"
    kinds = f"{schemas}/officeDocument/2006/relationships"
    main = f'xmlns="{schemas}/spreadsheetml/2006/main"'
    links = f'<Relationships xmlns="{schemas}/package/2006/relationships">{{}}</Relationships>'
    link = f'<Relationship Id="r{{}}" Type="{kinds}/{{}}" Target="{{}}"/>'
    listed = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>' for n, name in enumerate(sheets, 1))
    parts = {
        "_rels/.rels": links.format(link.format(0, "officeDocument", "xl/workbook.xml")),
        "xl/workbook.xml": f'<workbook {main} xmlns:r="{kinds}"><sheets>{listed}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": links.format(
            "".join(
                link.format(n, "worksheet", f"worksheets/sheet{n}.xml") for n in range(1, len(sheets) + 1)
            )
        ),
    }
    for n, rows in enumerate(sheets.values(), 1):
        xml = (
            rows
            if isinstance(rows, str)
            else "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
        )
        parts[f"xl/worksheets/sheet{n}.xml"] = f"<worksheet {main}><sheetData>{xml}</sheetData></worksheet>"
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return stream.getvalue()


def dfise_text(names, rows):
    datasets = " ".join(f'"{name}"' for name in names)
    data = "\n".join(" ".join(f"{value:.17E}" for value in row) for row in rows)
    return (
        f"DF-ISE text\n\nInfo {{\n type = xyplot\n datasets = [\n {datasets} ]\n}}\n\nData {{\n{data}\n}}\n"
    )


def dfise_transfer(gate=GATE):
    """The gate ramps down from 0 V, the drain ramps up, and then the gate is swept."""
    biases = [(vg, 0) for vg in (0, -0.1, -0.2, -0.3)] + [(-0.3, vd) for vd in (0, 0.4, 0.8, 1.2)]
    biases += [(vg, 1.2) for vg in (-0.3, *gate)]
    names = ["time", "gate OuterVoltage", "drain OuterVoltage", "drain InnerVoltage", "drain TotalCurrent"]
    return dfise_text(names, [(0, vg, vd, 0.9 * vd, drain_current(vg, vd)) for vg, vd in biases])


def plot_csv(quantity, curves):
    """Sentaurus Visual's pairs of X and Y columns, for curves by name."""
    header = ",".join(f"{quantity}({name}) {axis}" for name in curves for axis in "XY")
    return csv_text(header, [[x for pair in row for x in pair] for row in zip(*curves.values(), strict=True)])
