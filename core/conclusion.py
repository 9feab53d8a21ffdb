"""From a card's verification to its result and its files, whether the card was fitted or given."""

from importlib import metadata

from fetfit.core.cards.translate import translations
from fetfit.core.checks import with_checks, with_flags
from fetfit.core.outputs import Outputs
from fetfit.core.result import ParameterResult, Result, SkippedFile
from fetfit.core.subject import Subject
from fetfit.core.verify import Verification, judge


def result_of(verification: Verification, subject: Subject) -> Result:
    """The result of a card that was not fitted. An extraction adds to it with `model_copy`."""
    card, errors = verification.card, verification.errors()
    quality, verdict = judge(errors)
    return Result(
        fetfit=metadata.version("fetfit"),
        model=card.model.name,
        name=card.name,
        strategy="none",
        seed=0,
        verified_by=verification.simulator,
        quality=quality,
        verdict=verdict,
        errors=errors,
        excluded=verification.excluded(),
        regions=verification.regions(),
        devices=verification.devices(),
        parameters=[_parameter(verification, subject, name) for name in card.parameters],
        notes=[*subject.notes, *card.notes],
        skipped_files=[SkippedFile(file=s.file, reason=s.reason) for s in subject.measurements.skipped],
    )


def outputs_of(result: Result, verification: Verification, text: str) -> Outputs:
    """`text` is the card as it was verified."""
    from fetfit.core.report import render_report  # Matplotlib is slow to load, and only this needs it.

    card = verification.card
    result = with_checks(with_flags(result), card, [c.curve for c in verification.comparisons])
    report = render_report(result, verification.comparisons, text)
    return Outputs(text, result, report, card.osdi, translations(card))


def _parameter(verification: Verification, subject: Subject, name: str) -> ParameterResult:
    known = verification.card.model.parameters.get(name)
    return ParameterResult(
        name=name,
        value=verification.card.parameters[name],
        unit=known.unit if known else "",
        about=known.about if known else "",
        status="pinned" if name in subject.pinned else "fixed",
    )
