import os
from functools import partial

import pytest

CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def pytest_configure(config):
    """Give each parallel worker one core, so that the engine starts no threads to fight for it."""
    worker = getattr(config, "workerinput", {}).get("workerid")
    if worker and CORES:
        os.sched_setaffinity(0, [CORES[int(worker.removeprefix("gw")) % len(CORES)]])


@pytest.fixture
def all_cores(request):
    if CORES:
        request.addfinalizer(partial(os.sched_setaffinity, 0, os.sched_getaffinity(0)))
        os.sched_setaffinity(0, CORES)
