import errno
import os
import stat
import subprocess
import sys
import threading
from contextlib import suppress
from itertools import count

import pytest
from gwr_toolbox.algorithms.support.output.files import failure, locks
from gwr_toolbox.algorithms.support.output.files.failure import FileFailure
from gwr_toolbox.algorithms.support.output.files.staging import Staging, recover
from helpers import disk

from tools.headless import ROOT

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks open files")
OLD = {f"o.{end}": b"old" for end in ("shp", "shx", "dbf", "qix")}
NEW = {f"o.{end}": b"new" for end in ("shp", "shx", "dbf", "prj")}
BYSTANDERS = {"o.qml": b"style", "p.shp": b"other"}


def put(folder, files):
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)


def staged(folder, old=OLD, new=NEW):
    put(folder, old | BYSTANDERS)
    staging = Staging(folder / next(iter(new)))
    put(staging.path.parent, new)
    staging.flush()
    return staging


def visible(folder):
    return {name: content for name, content in disk.snapshot(folder).items() if name[0] != "."}


@pytest.fixture(params=["links", "copies"])
def file_system(request, monkeypatch):
    def no_links(*_):
        raise OSError(errno.EPERM, "no hard links")

    if request.param == "copies":
        monkeypatch.setattr(os, "link", no_links)


def test_a_swap_leaves_the_new_files_and_no_stale_ones(tmp_path, file_system):
    staging = staged(tmp_path)
    staging.swap()
    staging.discard()
    assert disk.snapshot(tmp_path) == NEW | BYSTANDERS


def test_a_failure_at_any_step_undoes_the_swap_and_keeps_the_result(tmp_path, file_system):
    for step in count():
        folder = tmp_path / str(step)
        staging = staged(folder)
        with disk.at_rename(step), suppress(OSError):
            staging.swap()
        if visible(folder) == NEW | BYSTANDERS:
            break
        assert staging.keep_aside() == folder / "o_kept" / "o.shp"
        staging.discard()
        kept = {f"o_kept/{name}": content for name, content in NEW.items()}
        assert disk.snapshot(folder) == OLD | BYSTANDERS | kept
    assert step > len(OLD) + len(NEW)


KILLED = """
import os, sys
from pathlib import Path
sys.path[:0] = sys.argv[3:]
from tools.headless import import_plugin
import_plugin()
from gwr_toolbox.algorithms.support.output.files import locks, staging
folder, left = Path(sys.argv[1]), [int(sys.argv[2])]
own = staging.Staging(folder / "o.shp")
for end in ("shp", "shx", "dbf", "prj"):
    own.path.with_suffix("." + end).write_bytes(b"new")
def die_in_time(event, _):
    left[0] -= event == "os.rename"
    if left[0] < 0:
        os._exit(9)
with locks.turn_in(folder, lambda: None):
    sys.addaudithook(die_in_time)
    own.swap()
"""


def test_a_killed_swap_never_mixes_two_data_sets_and_is_undone_next_time(tmp_path):
    recovered = 0
    for step in count():
        folder = tmp_path / str(step)
        put(folder, OLD | BYSTANDERS)
        code = subprocess.call([sys.executable, "-c", KILLED, str(folder), str(step), str(ROOT)])
        assert code in (0, 9)
        if not (folder / "o.shp").exists():
            assert disk.snapshot(next(folder.glob(".gwr-*/earlier"))) == OLD
        with locks.turn_in(folder, lambda: pytest.fail("the dead process holds the lock")):
            recovered += recover(folder / "o.shp") is not None
        assert visible(folder) in (OLD | BYSTANDERS, NEW | BYSTANDERS)
        if code == 0:
            break
    assert recovered >= len(OLD) + len(NEW) - 1


def test_a_single_file_is_there_at_every_moment(tmp_path):
    staging, target = (
        staged(tmp_path, {"o.tif": b"old", "o.tif.ovr": b"old"}, {"o.tif": b"new"}),
        tmp_path / "o.tif",
    )
    with disk.at_rename(-1) as renamed:
        staging.swap()
    assert target not in renamed and visible(tmp_path) == {"o.tif": b"new"} | BYSTANDERS


def test_a_kept_result_takes_a_free_name(tmp_path):
    old = {"o.csv": b"old", "o_kept.csv": b"earlier"}
    assert staged(tmp_path, old, {"o.csv": b"new"}).keep_aside() == tmp_path / "o_kept_2.csv"
    assert visible(tmp_path) == old | BYSTANDERS | {"o_kept_2.csv": b"new"}


def test_a_stranger_that_came_during_the_run_is_not_replaced(tmp_path):
    staging = staged(tmp_path, {"o.dbf": b"a table"})
    with pytest.raises(FileFailure, match="another data set"):
        staging.swap()
    assert visible(tmp_path) == {"o.dbf": b"a table"} | BYSTANDERS


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_files_keep_their_mode_and_new_ones_get_the_usual(tmp_path):
    staging = staged(tmp_path)
    (tmp_path / "o.dbf").chmod(0o640)
    (tmp_path / "usual").mkdir()
    assert staging.folder.stat().st_mode == (tmp_path / "usual").stat().st_mode
    staging.swap()
    assert stat.S_IMODE((tmp_path / "o.dbf").stat().st_mode) == 0o640
    assert (tmp_path / "o.prj").stat().st_mode == (tmp_path / "p.shp").stat().st_mode


def test_runs_take_turns(tmp_path):
    def write(number):
        staging = Staging(tmp_path / "o.shp")
        put(staging.path.parent, dict.fromkeys(NEW, bytes([number])))
        with locks.turn_in(tmp_path, lambda: None):
            staging.swap()
        staging.discard()
        done.append(number)

    done, threads = [], [threading.Thread(target=write, args=(n,)) for n in range(8)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    files = disk.snapshot(tmp_path)
    assert len(done) == 8 and set(files) == set(NEW) and len(set(files.values())) == 1


def test_waiting_for_a_turn_can_be_cancelled(tmp_path):
    with locks.turn_in(tmp_path, lambda: None), pytest.raises(ZeroDivisionError):
        locks.turn_in(tmp_path, lambda: 1 / 0).__enter__()


def test_a_folder_that_refuses_is_asked_once(tmp_path, monkeypatch):
    attempts = []

    def refuse(folder, *_):
        attempts.append(folder)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(type(tmp_path), "mkdir", refuse)
    with pytest.raises(PermissionError) as caught:
        Staging(tmp_path / "o.gpkg")
    assert len(attempts) == 1 and failure.as_failure(caught.value).cause == failure.PERMISSION


def test_the_disk_is_blamed_only_when_it_is_full(tmp_path):
    put(tmp_path, OLD)
    assert not failure.is_out_of_room(tmp_path)
    assert FileFailure("Invalid field type").cause == failure.OTHER
    assert FileFailure("sqlite3_exec failed: database or disk is full").cause == failure.DISK
    with disk.full_at(1000):
        assert failure.is_out_of_room(tmp_path)


@on_windows
@pytest.mark.parametrize("held", ["o.shp", "o.dbf"])
def test_a_file_that_is_open_is_found_before_anything_changes(tmp_path, held):
    staging = staged(tmp_path)
    with (tmp_path / held).open("rb"):
        (tmp_path / held).open("r+b").close()  # which is why opening is no test
        with pytest.raises(FileFailure, match=f"{held} is in use") as caught:
            staging.swap()
    assert caught.value.cause == failure.IN_USE and visible(tmp_path) == OLD | BYSTANDERS
    staging.swap()
    assert visible(tmp_path) == NEW | BYSTANDERS


@on_windows
def test_a_lock_file_left_by_a_power_cut_is_no_obstacle(tmp_path):
    (tmp_path / ".gwr-lock").touch()
    with locks.turn_in(tmp_path, lambda: None):
        assert (tmp_path / ".gwr-lock").exists()
    assert not list(tmp_path.iterdir())
