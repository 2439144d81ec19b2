import json
import os
import select
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from tools import package

pytestmark = pytest.mark.skipif(not shutil.which("xvfb-run"), reason="Xvfb is not installed")

# A new profile that asks no server for news, versions, fonts or plugins. Its proxy is the test's
# own socket, where any other request would end.
SETTINGS = r"""
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
httpsfeedqgisorg\disabled=true
[app]
news-feed\items\httpsfeedqgisorg\disabled=true
plugin_installer\checkOnStart=false
[fonts]
downloadMissingFonts=false
[plugins]
automatically-check-for-updates=false
[proxy]
proxyEnabled=true
proxyType=HttpProxy
proxyHost=127.0.0.1
proxyPort={port}
[qgis]
checkVersion=false
[PythonPlugins]
processing=true
"""


@pytest.fixture
def desktop(tmp_path, all_cores):
    """Starts QGIS on one profile, runs a script in it, and returns what that found."""
    package.build(tmp_path)
    proxy = socket.create_server(("127.0.0.1", 0))
    settings = tmp_path / "profiles" / "default" / "QGIS" / "QGIS3.ini"
    settings.parent.mkdir(parents=True)
    settings.write_text(SETTINGS.format(port=proxy.getsockname()[1]))

    def run(script):
        here = Path(__file__).parent
        command = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24", "timeout", "280", "qgis"]
        command += ["--nologo", "--noversioncheck", "--profiles-path", tmp_path]
        variables = {"QT_QPA_PLATFORM": "xcb", "PROJ_NETWORK": "OFF"}
        variables |= {"GWR_DESKTOP": str(tmp_path), "GWR_TESTS": str(here.parent)}
        subprocess.run(
            [*command, "--code", here / script],
            env=os.environ | variables,
            cwd=tmp_path,
            check=True,
        )
        found = json.loads((tmp_path / "findings.json").read_text())
        assert "failure" not in found, found["failure"]
        assert not select.select([proxy], [], [], 0)[0], proxy.accept()[0].recv(200)
        return found

    with proxy:
        yield run


def test_temporary_results_that_are_saved_later_are_whole_after_a_restart(desktop):
    saved = desktop("desktop_saving.py")["layers"]
    reopened = desktop("desktop_saving.py")["reopened"]
    assert set(saved) == {"gwr", "robustgwr", "localmoran", "surface"}
    for name, layer in saved.items():
        assert layer["crs"] == "EPSG:26916" and len(layer["values"]) > 100, name
        # QGIS's export of a raster drops the names of its bands, which the panel goes by.
        assert reopened[name] == layer | {"is_result": name != "surface"}, name


def test_from_the_zip_to_a_figure_a_table_and_a_report_that_lasts(desktop):
    found = desktop("desktop_thesis.py")
    is_shown, height = found["start"]
    assert is_shown and min(height, found["height"]) > 500 and found["tabbed"] and found["asked_on"]
    assert found["again"] == ["PctBach", ["PctRural", "PctPov", "PctFB"]] and all(found["on_top"])
    assert "County" in found["equation"] and found["unmasked"] == "Coefficient: PctFB (all places)"
    assert (found["layout"], found["raster_layout"]) == ("Figure 1", "Figure 2")
    assert "no clear evidence that the slope varies for PctRural" in found["figure_caption"]
    html, text = found["copied"]
    assert "<table" in html and "GWR of the logarithm of PctBach" in text and "\nPctFB\t" in text
    (reason,) = found["disabled"]
    assert "Only a regression has a table." in reason and "Only a regression" in found["labels"]
    assert found["surface_is_active"] and found["out_of_sight"] == []

    later = desktop("desktop_thesis.py")
    assert sorted(name.split("_")[0] for name in later["reports"]) == [
        "first",
        "graduates",
        "surface",
    ]
    assert sorted(later["layouts"]) == ["Figure 1", "Figure 2"] and not later["introduced_again"]


def test_the_zip_installs_and_its_dialogs_run(desktop, tmp_path):
    found = desktop("desktop_session.py")
    assert len(found["groups"]) == 6 and all(found["finished"])
    assert found["first"] == found["second"] == [["GWR: y", "Standardised residual"]]
    assert found["surface"] == [["Coefficient surfaces: y", "Coefficient: x1"]]
    assert found["overwritten"] == [[2, 4], [9, 17]] and not list(tmp_path.glob(".gwr-*"))
    assert [style for _, style in found["batch"]] == ["Standardised residual"] * 2
    # The window's timers kept firing while the work ran, and Cancel left no layer.
    assert found["ticks_while_running"] > 5 and found["cancelled"] == []

    assert found["groups"][0].endswith("Fit local models")
    dialog = found["dialog"]
    for label in ("Dependent field", "Explanatory fields", "Bandwidth (empty: search)"):
        assert any(label in text for text in dialog["labels"]), label
    assert dialog["field"] == "" and dialog["too_wide"] == []
    assert "gwr:gwr" in Path(dialog["help"]).read_text("utf-8")
    assert len(set(found["reports"])) == len(found["reports"]) > 4
    assert {"GWR: y", "GWR: y (2)"} < set(found["reports"])

    for panel in found["panel"]:
        assert (
            panel["visible"] and panel["style"] == "Coefficient: x2" and panel["report"] == [True]
        )
        assert "Global" in panel["equation"] and panel["filled"] == ["y", ["x1", "x2", "x3"]]
    assert "Feature 5" in found["panel"][0]["equation"] and found["panel"][0]["shades"] > 4
    smooth = found["smooth"]
    assert "Global" in smooth["equation"] and smooth["report"] == [True]
    assert smooth["shades"] == 1  # the ring around the picked feature, and no neighbours
    assert found["legend_is_open"] and all(each["legend_is_open"] for each in found["panel"])
    assert found["remedy"] == ["gwr:robustgwr", 2, "gwr:gwr", "PctRural*PctFB"]
    gone = found["unloading"]
    assert gone["before"] > 4 and gone["left"] == [False, False, 0]
    assert gone["follows"] == [True] and gone["cleared"]
    assert found["dialogs_outlast"] == [True, 2]
    for broken in found["broken_panel"]:
        (message,) = broken.pop("messages")
        assert "panel could not start" in message
        assert broken == {"started": True, "panels": 0, "made": 1}
    time = found["time"]
    assert time["frames"] == 8 and "Feature 905, 2004" in time["equation"]
    assert time["charted"] == list(range(2001, 2009))
    assert [style for _, style in found["downscaled"]] == ["Coefficient: elevation", "Prediction"]
