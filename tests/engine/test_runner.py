import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import simulate
from numpy.testing import assert_array_equal

import gwr_engine as engine
from gwr_engine import GWR, Cancelled, GWRError, Runner
from gwr_engine.base import native
from gwr_engine.geometry.tree import PointTree
from gwr_engine.solver.systems import Problem

MODELS = [
    GWR(),
    engine.RobustGWR(),
    engine.MixedGWR(global_terms=["x3"], bandwidth=80),
    engine.MultiscaleGWR(bandwidths=[200, 100, 50, 900], bandwidth=80),
    engine.RandomCoefficients(components=2),
    engine.SpatialRegression(),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_same_bits_on_any_thread_count_with_rising_progress(model):
    data, shares, callers = simulate.varying(4000 if model == GWR() else 1100), [], set()

    def progress(share):
        shares.append(share)
        callers.add(threading.get_ident())

    one, five = (model.fit(*data, runner=r) for r in (Runner(1), Runner(5, progress)))
    assert_array_equal(one.coefficients, five.coefficients)
    assert_array_equal(one.std_errors, five.std_errors)
    assert shares == sorted(shares) and shares[-1] == pytest.approx(1) and len(set(shares)) > 5
    assert callers == {threading.get_ident()}


@pytest.mark.parametrize("after", [0, 0.2, 0.5, 0.9])
def test_cancelling_stops_before_any_further_progress(after):
    shares = [0.0]
    runner = Runner(2, shares.append, lambda: shares[-1] >= after)
    with pytest.raises(Cancelled):
        GWR().fit(*simulate.varying(5000), runner=runner)
    assert sum(share >= after for share in shares) == 1


def test_the_blas_thread_count_is_restored():
    controls = native._openblas_controls()
    if controls is None:
        pytest.skip("numpy does not use OpenBLAS here")
    before = controls[0]()
    assert list(Runner(2).map(lambda _: controls[0](), range(4))) == [1] * 4
    GWR().fit(*simulate.varying())
    assert controls[0]() == before


def test_another_kind_of_executor_is_refused():
    with ThreadPoolExecutor() as pool, pytest.raises(GWRError, match=r"distributed\.Client"):
        Runner(executor=pool)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    cluster = distributed.LocalCluster(n_workers=2, **settings)
    with cluster, distributed.Client(cluster) as connected:
        yield connected


def search_fit_and_predict(runner):
    coords, X, y = simulate.varying(6000)
    fit = GWR().fit(coords, X, y, runner=runner.take(0.9))
    predicted = fit.predict(coords + 50, X, runner=runner).predicted
    return np.column_stack([fit.coefficients, fit.std_errors, fit.local_r2, predicted])


def test_a_cluster_gives_the_same_bits_and_gets_the_data_once(client):
    sent, submit = [], client.submit

    def spy(task, *arguments, **options):
        assert not any(isinstance(each, (PointTree, Problem)) for each in arguments)
        sent.extend([] if arguments else [task()])
        return submit(task, *arguments, **options)

    client.submit = spy
    assert_array_equal(
        search_fit_and_predict(Runner(executor=client)), search_fit_and_predict(Runner())
    )
    assert len({id(value) for value in sent}) == len(sent)
    assert sum(isinstance(value, Problem) for value in sent) == 1


@pytest.mark.parametrize("when", [0.05, 0.5])
def test_losing_a_worker_changes_nothing(client, when):
    lost = []

    def kill_one(share):
        if share > when and not lost:
            nanny = client.cluster.workers[0]
            lost.append(nanny.worker_address)
            nanny.process.process._process.kill()

    result = search_fit_and_predict(Runner(progress=kill_one, executor=client))
    assert lost[0] not in client.scheduler_info()["workers"]
    assert_array_equal(result, search_fit_and_predict(Runner()))
