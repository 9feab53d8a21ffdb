import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("fetfit", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("fetfit")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data that may not be redistributed."""
    folder = Path(os.environ.get("FETFIT_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        reason = f"the public data is not in {folder}; set FETFIT_SHARED"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder.resolve()


@pytest.fixture(scope="module")
def pool():
    """Two actors on an embedded Ray."""
    from fetfit.workers.cluster import connect
    from fetfit.workers.pool import Pool

    with connect(cpus=2) as cpus, Pool(cpus) as actors:
        yield actors
