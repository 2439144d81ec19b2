import sqlite3
from contextlib import closing

import numpy as np
import pytest
from gwr_toolbox.algorithms.support.files import rtree


@pytest.mark.parametrize("count", [1, 51, 52, 51**2, 51**2 + 1, 20_000])
@pytest.mark.parametrize("spread", [0, 1e6, 1e39])
def test_sqlite_finds_every_box_in_a_packed_tree(count, spread):
    generator = np.random.default_rng(count)
    corners = generator.uniform(-1, 1, (count, 2)).repeat(2, axis=1) * spread + 0.1
    boxes = corners + generator.uniform(0, spread / 50, (count, 4)) * [0, 1, 0, 1]
    ids = np.arange(count) * 3 + 2**40
    with closing(sqlite3.connect(":memory:")) as database:
        try:
            database.execute("CREATE VIRTUAL TABLE t USING rtree(id, west, east, south, north)")
        except sqlite3.OperationalError:
            pytest.skip("this Python's SQLite has no R*Tree")
        ((size,),) = database.execute("SELECT length(data) FROM t_node")
        for depth, level in enumerate(rtree.pack(ids, boxes, size, lambda: None)):
            nodes = zip(level.nodes.tolist(), map(bytes, level.contents))
            database.executemany("REPLACE INTO t_node VALUES (?, ?)", nodes)
            homes = zip(level.members.tolist(), level.homes.tolist())
            table = "t_parent" if depth else "t_rowid"
            database.executemany(f"INSERT INTO {table} VALUES (?, ?)", homes)
        assert database.execute("SELECT rtreecheck('t')").fetchall() == [("ok",)]
        around = "SELECT id FROM t WHERE west <= ? AND east >= ? AND south <= ? AND north >= ?"
        for row in generator.integers(count, size=20):
            found = database.execute(around, boxes[row].tolist()).fetchall()
            assert (ids[row],) in found and (spread != 1e6 or len(found) < 20)
