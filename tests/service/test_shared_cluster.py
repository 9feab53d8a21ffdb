from concurrent.futures import ThreadPoolExecutor

from fetfit.workers.cluster import connect
from fetfit.workers.pool import Pool
from support import work


def test_a_replica_that_always_has_work_does_not_starve_another():
    with (
        ThreadPoolExecutor(1) as thread,
        connect(cpus=1),
        Pool(1, idle_seconds=3600, tenure_seconds=1) as busy,
        Pool(1, tenure_seconds=0) as other,
    ):
        busy.map(work.square, [(1,)])
        waiting = thread.submit(other.map, work.square, [(3,)])
        while not waiting.done():
            assert busy.map(work.square, [(2,)]) == [4]
        assert waiting.result() == [9]
