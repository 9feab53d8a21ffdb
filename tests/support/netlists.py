"""Running a user's netlist in the ngspice program, with none of fetfit's own benches."""

import re
import subprocess

import numpy as np


def ngspice(folder, netlist):
    """Each printed name's values, in order."""
    (folder / "circuit.cir").write_text(netlist)
    done = subprocess.run(
        ["ngspice", "-b", "circuit.cir"], cwd=folder, capture_output=True, text=True, timeout=60
    )
    log = done.stdout + done.stderr
    assert not re.search(r"error|unknown|unrecognized", log, re.IGNORECASE), log
    values = {}
    for name, value in re.findall(r"^(\S+) = (\S+)$", done.stdout, re.MULTILINE):
        values.setdefault(name, []).append(float(value))
    assert values, log
    return {name: np.array(column) for name, column in values.items()}


def currents(folder, section, instances, volts=1.0, gate=None, runs=1, file="library.lib"):
    """|Id| of each instance line, whose nodes are `{d} g 0 0`: a row a run."""
    gate = volts if gate is None else gate
    lines = [f"v{k} d{k} 0 {volts}\n" + line.format(d=f"d{k}") for k, line in enumerate(instances)]
    names = [f"i(v{k})" for k in range(len(instances))]
    control = [f"pre_osdi {path.name}" for path in folder.glob("*.osdi")]
    control += ["set num_threads=1", "set numdgt=12", "setseed 7", f"repeat {runs}", "reset", "op"]
    control += [*(f"print {name}" for name in names), "destroy all", "end"]
    circuit = ["test", f".lib {file} {section}", f"vg g 0 {gate}", *lines, ".options reltol=1e-5 gmin=1e-15"]
    values = ngspice(folder, "\n".join([*circuit, ".control", *control, ".endc", ".end", ""]))
    return abs(np.column_stack([values[name] for name in names]))
