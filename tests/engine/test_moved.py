import pickle

from helpers import released

import gwr_engine
from gwr_engine.moved import MOVED
from tools.headless import ROOT


def test_released_imports_give_todays_objects():
    found = released.import_everything("gwr_engine")
    assert len(found) > 200
    for name in set(found) & set(gwr_engine.__all__):
        assert found[name] is getattr(gwr_engine, name), name


def test_a_pickle_finds_its_class_at_the_old_path():
    assert pickle.loads(b"cgwr_engine.models.results\nFit\n.") is gwr_engine.Fit


def test_no_old_path_hides_a_module():
    for old in MOVED:
        path = ROOT.joinpath("gwr_engine", *old.split("."))
        assert not path.with_suffix(".py").exists() and not (path / "__init__.py").exists()
