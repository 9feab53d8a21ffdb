"""Two replicas on one PostgreSQL and one Ray cluster."""

import psutil

import fetfit
from support.clusters import Cluster, kill_tree
from support.commands import EXAMPLE
from support.reference_job import assert_ran_once
from support.servers import QUICK_RECIPE, Server, eventually, postgresql


def jobs_with(server, event):
    return [line["job"] for line in server.logged(event)]


def freeze_in_mid_job(victim, client):
    """Stop the replica while it holds a job with a stored stage, and give that job."""
    processes = [psutil.Process(victim.process.pid), *victim.descendants("multiprocessing")]

    def held():
        assert any(job.ended is None for job in client.jobs()), (
            "the jobs ended before one could be interrupted"
        )
        if not set(jobs_with(victim, "job checkpointed")) - set(jobs_with(victim, "job succeeded")):
            return None
        for process in processes:
            process.suspend()
        eventually(lambda: all(process.status() == psutil.STATUS_STOPPED for process in processes))
        checkpoints = jobs_with(victim, "job checkpointed")
        # With one stage of two stored, it cannot be in the middle of storing its result.
        if found := [job for job in checkpoints if checkpoints.count(job) == 1]:
            return found[0]
        for process in processes:
            process.resume()
        return None

    return eventually(held)


def test_each_job_finishes_exactly_once_when_a_replica_is_killed(tmp_path):
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(QUICK_RECIPE.replace("trajectories = 2", "trajectories = 6"))
    with postgresql() as new_database, Cluster(head_cpus=2) as cluster:
        flags = ["--database", new_database(), "--ray-address", cluster.address, "--workers", 1]
        flags += ["--concurrent-jobs", 2, "--lease-seconds", 8]
        with (
            Server(tmp_path / "victim", *flags, env=cluster.env) as victim,
            Server(tmp_path / "survivor", *flags, env=cluster.env) as survivor,
            fetfit.Client(victim.address) as doomed,
            fetfit.Client(survivor.address) as client,
        ):
            eventually(lambda: victim.logged("runner ready") and survivor.logged("runner ready"))
            jobs = [door.submit(EXAMPLE, model="mvs", recipe=recipe).id for door in (doomed, client) * 3]
            try:
                interrupted = freeze_in_mid_job(victim, client)
            finally:
                kill_tree(victim.process.pid)  # With its runner, so that nothing hands the jobs back.

            for job in jobs:
                assert_ran_once(list(client.watch(job)), ["threshold", "drive"])
            assert sorted(job.id for job in client.jobs()) == sorted(jobs)
            assert len({client.result(job).card for job in jobs}) == 1
            assert client.get(interrupted).attempts >= 2
        succeeded = jobs_with(victim, "job succeeded") + jobs_with(survivor, "job succeeded")
        assert len(succeeded) == len(set(succeeded))
        assert interrupted in jobs_with(survivor, "job succeeded")
