import numpy as np
from gwr_toolbox.algorithms.support.common.names import distinct_names


def test_names_stay_distinct_and_within_their_bytes():
    random = np.random.default_rng(2)
    for _ in range(300):
        wanted = ["".join(random.choice(list("aA_2人é"), random.integers(1, 9))) for _ in range(30)]
        names = distinct_names(wanted, ["a"], 10)
        assert len({name.casefold() for name in [*names, "a"]}) == 31
        assert max(len(name.encode()) for name in names) <= 10
