"""The kinds of job. A new one adds a field to Job's `kind`, and a `Kind` here under that field's name."""

from fetfit.service.kinds.base import Kind
from fetfit.service.kinds.campaign import Campaign
from fetfit.service.kinds.extraction import Extraction
from fetfit.service.kinds.training import Training

KINDS: dict[str, Kind] = {"extraction": Extraction(), "training": Training(), "campaign": Campaign()}
