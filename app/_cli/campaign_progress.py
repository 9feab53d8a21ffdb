"""A campaign's progress on stderr: on a terminal one live line, and in a log a line now and then."""

import time

from fetfit._cli.progress import Progress
from fetfit.core.campaigns.options import CampaignEvent, Phase, Tally

_LOG_SECONDS = 30.0


class CampaignProgress:
    def __init__(self, progress: Progress) -> None:
        self._progress, self._logged = progress, time.monotonic()

    def __call__(self, event: CampaignEvent) -> None:
        match event:
            case Phase(lasting=True):
                self._progress.say(event.message)
            case Phase():
                self._progress.doing(event.message)
            case Tally():
                self._progress.doing(line := _line(event))
                due = not self._progress.is_live and time.monotonic() - self._logged > _LOG_SECONDS
                if due or (event.done == event.total and event.rate):
                    self._logged = time.monotonic()
                    self._progress.say(line)
            case _:
                self._progress.show(event)


def _line(tally: Tally) -> str:
    parts = [f"{tally.done:,} of {tally.total:,} devices", f"{tally.failed:,} failed"]
    if tally.rate:
        parts.append(f"{tally.rate:.3g} a second")
        if left := (tally.total - tally.done) / tally.rate:
            parts.append(f"about {left:.0f} s left" if left < 100 else f"about {left / 60:,.0f} min left")
    return ", ".join(parts)
