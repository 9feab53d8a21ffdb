"""On a Ray cluster of two nodes, whatever is killed in mid-job, the card is that of the local command."""

import os
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

import fetfit
from support import commands
from support.clusters import Cluster
from support.reference_job import STAGES, ReferenceJob, assert_ran_once
from support.servers import Server, eventually


@pytest.fixture(scope="module")
def reference(shared, tmp_path_factory):
    job = ReferenceJob.write(shared, tmp_path_factory.mktemp("reference"))
    return job, job.local_card()


class Site:
    """A server on a head and one more node, each with one CPU."""

    def __init__(self, cluster, server, client, job, card):
        self.cluster, self.server, self.client, self.job, self._card = cluster, server, client, job, card
        self.node = None

    def freeze_a_worker(self, job, node):
        """Once a stage is stored, stop a worker in mid-trajectory. The job then cannot end before the kill."""
        next(event for event in self.client.watch(job) if event.HasField("stage_finished"))

        def frozen():
            assert self.client.get(job).ended is None, "the job is too short to be interrupted"
            for actor in node.actors():
                with suppress(psutil.NoSuchProcess):
                    actor.suspend()
                    eventually(lambda actor=actor: actor.status() == psutil.STATUS_STOPPED)
                    if is_working(actor):
                        return actor
                    actor.resume()
            return None

        return eventually(frozen)

    def finish(self, job):
        """Checks the card and the stages, and gives the nodes that ran the trajectories."""
        events = list(self.client.watch(job))
        assert_ran_once(events, STAGES)
        extraction = self.client.result(job)
        assert extraction.card == self._card
        # A stage that had silently run again would have another duration in the result.
        told = [event.stage_finished.seconds for event in events if event.HasField("stage_finished")]
        assert [stage.seconds for stage in extraction.result.stages] == told
        return {found.node for stage in extraction.result.stages for found in stage.trajectories}


def is_working(actor):
    return "".join(actor.cmdline()).startswith("ray::Optimizer.run")


@pytest.fixture(scope="module")
def shared_site(reference, tmp_path_factory):
    with Cluster() as cluster:
        flags = (
            "--ray-address",
            cluster.address,
            "--workers",
            2,
            "--idle-seconds",
            600,
            "--drain-seconds",
            0,
        )
        with (
            Server(tmp_path_factory.mktemp("server"), *flags, env=cluster.env) as server,
            fetfit.Client(server.address) as client,
        ):
            yield Site(cluster, server, client, *reference)


@pytest.fixture
def site(shared_site):
    """With a new node, if a test has killed the last."""
    site = shared_site
    if site.node is None or site.node.process.poll() is not None:
        site.node = site.cluster.add_node()
    return site


def test_one_devices_trajectories_run_on_both_nodes(site):
    job = site.job.submit(site.client)
    first = site.freeze_a_worker(job, site.cluster.head)  # Or one node could finish before the other starts.
    site.freeze_a_worker(job, site.node).resume()
    first.resume()
    assert site.finish(job) == {site.cluster.head.id, site.node.id}


def test_a_worker_is_killed(site):
    job = site.job.submit(site.client)
    site.freeze_a_worker(job, site.node).kill()
    site.finish(job)
    assert site.client.get(job).attempts == 1


def test_the_server_is_killed_and_the_command_rides_it_out(site, reference, tmp_path):
    before = {job.id for job in site.client.jobs()}
    command = [
        commands.FETFIT,
        "extract",
        *site.job.arguments,
        "--server",
        site.server.address,
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as extract:
        try:
            (job,) = eventually(lambda: {job.id for job in site.client.jobs()} - before)
            worker = site.freeze_a_worker(job, site.cluster.head)
            left = site.server.descendants()
            assert site.server.stop(signal.SIGKILL) == -signal.SIGKILL
            eventually(lambda: not any(map(is_alive, left)))
            with suppress(psutil.NoSuchProcess):
                worker.resume()
            site.server.start()
            progress = extract.communicate(timeout=240)[1]
        finally:
            extract.kill()
    assert extract.returncode == 0, progress
    assert "The server is back." in progress
    assert (tmp_path / "card.lib").read_text() == reference[1]
    site.finish(job)
    assert site.client.get(job).attempts == 2


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_node_is_killed(site):
    job = site.job.submit(site.client)
    site.freeze_a_worker(job, site.node)
    site.node.kill()
    assert site.cluster.head.id in site.finish(job)
    assert site.client.get(job).attempts == 1


@pytest.mark.parametrize(
    ("address", "token", "status", "message"),
    [
        (None, {"RAY_AUTH_TOKEN": "0" * 64}, 1, "Cannot join the Ray cluster"),
        (None, {}, 1, "Cannot join the Ray cluster"),
        ("127.0.0.1", {}, 2, "write the HOST:PORT"),
    ],
)
def test_a_bad_token_or_address_for_ray_is_explained(shared_site, tmp_path, address, token, status, message):
    env = {name: value for name, value in os.environ.items() if not name.startswith("RAY_AUTH")}
    env |= {"HOME": str(tmp_path), **token}  # Ray looks in HOME too.
    flags = (
        "--model=bsim4",
        "--out",
        tmp_path / "out",
        "--ray-address",
        address or shared_site.cluster.address,
    )
    done = commands.fetfit("extract", *shared_site.job.files, *flags, env=env)
    assert done.returncode == status, done.stderr
    assert message in " ".join(done.stderr.split())
    assert "Traceback" not in done.stderr


def test_the_head_is_killed(site):
    job = site.job.submit(site.client)
    site.freeze_a_worker(job, site.cluster.head)
    site.cluster.head.kill()
    assert site.client.get(job).ended is None  # The server answers without Ray.
    site.node.kill()  # It would soon end itself, because a new head does not know it.
    assert site.cluster.start_head().id in site.finish(job)
    assert site.client.get(job).attempts == 2
