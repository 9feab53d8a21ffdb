"""A client in another language, made from protos/ alone."""

import json
import os
import shutil
import subprocess

import pytest

from support.commands import ROOT
from support.reference_job import STAGES, ReferenceJob
from support.servers import Authority, Server

TOKEN = "the-token-of-the-node-client"


@pytest.fixture(scope="module")
def node_client(tmp_path_factory):
    """Runs the example against a server with TLS, from a copy that has nothing else of fetfit beside it."""
    assert (ROOT / "examples/node/node_modules").is_dir(), (
        "its packages are missing; scripts/test installs them"
    )
    folder = tmp_path_factory.mktemp("node")
    for part in ("protos", "examples/node"):
        shutil.copytree(ROOT / part, folder / part)
    authority = Authority(folder)
    cert, key = authority.issue("server")
    flags = ("--tls-cert", cert, "--tls-key", key, "--workers", 1)
    with Server(folder / "server", *flags, env={"FETFIT_TOKENS": f"eda {TOKEN}"}) as server:

        def run(*arguments, token=TOKEN):
            access = ("--server", server.address, "--server-ca", authority.pem)
            command = ["node", folder / "examples/node/extract.js", *access, *arguments]
            env = {"PATH": os.environ["PATH"], "FETFIT_TOKEN": token, "NODE_NO_WARNINGS": "1"}
            return subprocess.run(command, capture_output=True, text=True, timeout=240, env=env, check=False)

        yield run


def test_it_gets_the_card_of_the_local_command(node_client, shared, tmp_path):
    job, out = ReferenceJob.write(shared, tmp_path), tmp_path / "out"
    assert [file.suffix for file in job.files] == [".mdm"] * 3
    done = node_client(*job.arguments, "--out", out)
    assert done.returncode == 0, done.stderr
    assert (out / "card.lib").read_text() == job.local_card()
    assert done.stderr.splitlines() == [f"{stage}: done" for stage in STAGES]
    assert done.stdout.strip() == json.loads((out / "result.json").read_text())["verdict"]
    assert "</html>" in (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("file", "model", "token", "message"),
    [
        ("finfet.csv", "mvs", "a-token-that-nobody-was-given", "does not know your token"),
        ("finfet.csv", "bsim9", TOKEN, "There is no model 'bsim9'"),
        ("absent.csv", "mvs", TOKEN, "absent.csv"),
    ],
)
def test_it_says_why_it_failed(node_client, tmp_path, file, model, token, message):
    done = node_client(ROOT / "examples" / file, "--model", model, "--out", tmp_path / "out", token=token)
    assert (done.returncode, done.stdout) == (1, "")
    assert message in done.stderr
    assert not (tmp_path / "out").exists()
