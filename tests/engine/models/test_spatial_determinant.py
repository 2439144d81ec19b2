import numpy as np
import pytest
from helpers import simulate
from scipy import optimize

from gwr_engine import Neighbours, Runner
from gwr_engine.models import spatial_determinant


@pytest.mark.parametrize("true_rho", [-1.5, -0.6, 0.0, 1e-5, 0.3, 0.9, 0.999])
@pytest.mark.parametrize("count", [2, 8])
def test_a_few_determinants_give_the_rho_of_all_the_eigenvalues(true_rho, count, monkeypatch):
    coords, _, errors = simulate.stationary(300, 0)
    matrix = Neighbours.nearest(coords, count).matrix
    y = np.linalg.solve(np.eye(300) - true_rho * matrix.toarray(), errors - errors.mean())
    eigenvalues, limit = np.linalg.eigvals(matrix.toarray()), 1 - 1e-6

    def minus_two_log(rho):
        return 300 * np.log(np.var(y - rho * (matrix @ y)))

    expected = optimize.minimize_scalar(
        lambda rho: minus_two_log(rho) - 2 * np.log(np.abs(1 - rho * eigenvalues)).sum(),
        bounds=(-limit, limit),
        method="bounded",
        options={"xatol": 1e-9},
    )
    calls, factorise = [], spatial_determinant.factorise
    monkeypatch.setattr(
        spatial_determinant, "factorise", lambda *given: calls.append(1) or factorise(*given)
    )
    rho, lowest = spatial_determinant.best_rho(minus_two_log, matrix, limit, 1e-7, Runner())
    assert rho == pytest.approx(expected.x, abs=1e-6) and lowest < expected.fun + 1e-4
    assert len(calls) <= 14
