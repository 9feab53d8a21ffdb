"""`fetfit campaign`, as a user runs it and kills it."""

import json
import subprocess
from contextlib import suppress

import psutil
import pytest

import fetfit
from support import commands
from support.campaigns import corrupt, table_of, write_devices
from support.clusters import kill_tree
from support.servers import eventually

VARY = "vth0,u0,rdsw"


def test_killing_a_worker_and_then_the_driver_changes_no_result(tmp_path):
    truth = write_devices(tmp_path, 200)
    corrupt(tmp_path, 10, 60, 110, 160)
    data, card, out = tmp_path / "data", tmp_path / "nominal.lib", tmp_path / "data" / "out"
    calm = fetfit.campaign(data, model="bsim4", card=card, vary=VARY, out=tmp_path / "calm", workers=2)
    assert (calm.counts.fitted, calm.counts.failed) == (196, 4)

    arguments = [
        "campaign",
        data,
        "--model=bsim4",
        "--card",
        card,
        "--out",
        out,
        "--vary",
        VARY,
        "--workers=1",
    ]
    with subprocess.Popen(
        [commands.FETFIT, *map(str, arguments)], stderr=subprocess.PIPE, text=True
    ) as driver:
        try:
            next(line for line in driver.stderr if line.startswith("Varying"))
            eventually(lambda: working_actor(driver)).kill()
            size = (out / "campaign.sqlite").stat().st_size
            eventually(lambda: (out / "campaign.sqlite").stat().st_size > size + 30_000)
        finally:
            kill_tree(driver.pid)
    assert not (out / "devices.csv").exists()

    done = commands.fetfit(*arguments[:-1])
    assert done.returncode == 0, done.stderr
    assert 4 < int(next(line for line in done.stderr.splitlines() if "done already" in line).split()[0]) < 200
    assert "200 of 200 devices, 4 failed" in done.stderr
    assert list(table_of((out / "devices.csv").read_bytes())) == list(truth)
    for name in ("devices.csv", "card.lib", "cards.lib", "library.lib"):
        assert (out / name).read_bytes() == (tmp_path / "calm" / name).read_bytes()
    assert json.loads((out / "result.json").read_text())["errors"]["on"] == calm.errors.on


def working_actor(driver):
    for child in psutil.Process(driver.pid).children(recursive=True):
        with suppress(psutil.Error):
            if "".join(child.cmdline()).startswith("ray::Optimizer.run"):
                return child
    return None


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--sigma=0"], "sigma"), (["--previous=abc"], "--previous is for"), (["--vary=u0=3"], "NAME=LOW:HIGH")],
)
def test_a_wrong_option_is_refused_before_any_work(tmp_path, flags, message):
    done = commands.fetfit("campaign", commands.EXAMPLE, "--model=bsim4", "--out", tmp_path / "out", *flags)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert not (tmp_path / "out").exists()
