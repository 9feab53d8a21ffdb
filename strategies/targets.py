"""The targets, under the names by which a stage's `objective` asks for them."""

from fetfit.strategies import output_targets, transfer_targets
from fetfit.strategies.target import Target

TARGETS: dict[str, type[Target]] = {
    "vth": transfer_targets.Threshold,
    "strong-inversion": transfer_targets.StrongInversion,
    "rds": transfer_targets.SeriesResistance,
    "swing": transfer_targets.Swing,
    "theta-dibl": transfer_targets.Dibl,
    "isat": output_targets.SaturationCurrent,
    "vasat": output_targets.EarlyVoltageAtSaturation,
    "rout": output_targets.OutputResistance,
    "theta-rout": output_targets.Theta,
    "isub": output_targets.SubstrateCurrent,
}
