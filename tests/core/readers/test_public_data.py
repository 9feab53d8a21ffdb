"""Real files, against values read off their text."""

from fetfit.core.noise import estimate_floor
from fetfit.core.readers import missing, read_measurements


def test_ihp(shared):
    found = read_measurements(sorted((shared / "data/ihp-nmos").glob("*W10u0_L0u13*~300K.mdm")))
    (device,) = found.devices
    assert (device.name, device.polarity, device.w, device.temp) == ("W10u L0.13u", "n", 1e-5, 27)
    first = next(curve for curve in found.curves if curve.kind == "idvg")
    assert (first.bias[1].tolist(), first.values[1], first.ib[1]) == ([-0.45, 0.05, 0], 1.48e-12, 9.98e-12)
    assert 1e-12 <= estimate_floor(found.curves) <= 1e-11


def test_ihp_test_structures(shared):
    found = read_measurements(sorted((shared / "data/ihp-nmos").glob("*~[CD]*~300K.mdm")))
    assert sorted(curve.kind for curve in found.curves) == ["cgc"] * 3 + ["cgg"] * 3
    assert (found.devices[0].instance, found.curves[0].values[0]) == ({"m": 12, "nf": 800}, 5.23002e-11)
    assert len(found.skipped) == 12


def test_sky130(shared):
    found = read_measurements(sorted((shared / "data/sky130").glob("*/*w0p420u_l0p150u*")))
    assert [len(curves) for curves in found.by_device().values()] == [18] * 8
    curve = next(curve for curve in found.curves if curve.device.polarity == "p")
    assert (curve.device.name, curve.device.w) == ("W0.42u L0.15u p-type 2605_1_10", 4.2e-7)
    assert (curve.kind, curve.bias[1].tolist(), curve.values[1]) == ("idvd", [0, -0.05, 0], -8.603e-10)
    assert 1e-8 <= estimate_floor(found.curves) <= 1e-7


def test_the_finfet_csv_matches_its_mdm(shared):
    folder = shared / "data/finfet-tcad"
    table, mdm = (read_measurements([folder / name]) for name in ("20nm.csv", "IDVG_LG0.02.mdm"))
    assert [c.values.tolist() for c in table.curves] == [c.values.tolist() for c in mdm.curves]
    assert (len(missing(table)), len(missing(mdm)), estimate_floor(table.curves)) == (0, 1, 1e-12)
