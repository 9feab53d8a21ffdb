"""One small extraction of measured data, which every way of running it must turn into the same card."""

from dataclasses import dataclass
from pathlib import Path

from fetfit.v1.job_pb2 import JOB_STATE_SUCCEEDED
from support.commands import fetfit, ihp_files

STAGES = ["threshold", "linear", "drive", "joint"]
_RECIPE = """
format = 1
model = "bsim4"
stages = [
    { name = "threshold", parameters = ["vth0", "nfactor", "u0"], trajectories = 1, points = 8 },
    { name = "linear", parameters = ["vth0", "voff", "u0", "ua", "rdsw", "k1"], trajectories = 6 },
    { name = "drive", parameters = ["eta0", "vsat", "pclm", "a0", "delta"], trajectories = 6 },
    { name = "joint", parameters = ["vth0", "voff", "nfactor", "u0", "ua", "eta0", "vsat"], trajectories = 6 },
]
"""
_SEED, _OXIDE = 7, "2.6n"


@dataclass(frozen=True)
class ReferenceJob:
    files: list[Path]
    recipe: Path

    @classmethod
    def write(cls, shared, folder):
        (folder / "short.toml").write_text(_RECIPE)
        return cls(ihp_files(shared, "W10u0_L0u13"), folder / "short.toml")

    @property
    def arguments(self):
        """For `fetfit extract`, and for the Node client."""
        return [
            *self.files,
            "--model=bsim4",
            f"--recipe={self.recipe}",
            f"--seed={_SEED}",
            f"--set=toxe={_OXIDE}",
        ]

    def submit(self, client):
        return client.submit(
            self.files, model="bsim4", recipe=self.recipe, seed=_SEED, pinned={"toxe": _OXIDE}
        )

    def local_card(self):
        out = self.recipe.parent / "local"
        done = fetfit("extract", *self.arguments, "--out", out)
        assert done.returncode == 0, done.stderr
        return (out / "card.lib").read_text()


def assert_ran_once(events, stages):
    """The job ended once, and no stage began again after it had finished."""
    assert [event.sequence for event in events] == list(range(1, len(events) + 1))
    finished = []
    for event in events:
        assert event.stage_started.name not in finished
        finished += [event.stage_finished.name] if event.HasField("stage_finished") else []
    assert finished == stages
    assert [event.sequence for event in events if event.state_changed.state >= JOB_STATE_SUCCEEDED] == [
        len(events)
    ]
    assert events[-1].state_changed.state == JOB_STATE_SUCCEEDED, events[-1].state_changed.message
