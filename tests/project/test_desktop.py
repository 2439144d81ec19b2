import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tools import package

# A new profile that asks no server for news, versions or plugins.
SETTINGS = r"""
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
[app]
news-feed\items\httpsfeedqgisorg\disabled=true
plugin_installer\checkOnStart=false
[plugins]
automatically-check-for-updates=false
[qgis]
checkVersion=false
[PythonPlugins]
processing=true
"""


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="Xvfb is not installed")
def test_the_zip_installs_and_its_dialogs_run(tmp_path, all_cores):
    package.build(tmp_path)
    settings = tmp_path / "profiles" / "default" / "QGIS" / "QGIS3.ini"
    settings.parent.mkdir(parents=True)
    settings.write_text(SETTINGS)
    script = Path(__file__).with_name("desktop_session.py")
    command = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24", "timeout", "280", "qgis"]
    command += ["--nologo", "--noversioncheck", "--profiles-path", tmp_path, "--code", script]
    variables = os.environ | {"QT_QPA_PLATFORM": "xcb", "GWR_DESKTOP": str(tmp_path)}
    subprocess.run(command, env=variables, cwd=tmp_path, check=True)

    found = json.loads((tmp_path / "findings.json").read_text())
    assert "failure" not in found, found["failure"]
    assert len(found["groups"]) == 5 and all(found["finished"])
    assert found["first"] == found["second"] == [["GWR: y", "Standardised residual"]]
    assert found["surface"] == [["Coefficient surfaces: y", "b_x1"]]
    assert found["overwritten"] == [[2, 4], [7, 13]] and not list(tmp_path.glob(".gwr-*"))
    assert [style for _, style in found["batch"]] == ["Standardised residual"] * 2
    # The window's timers kept firing while the work ran, and Cancel left no layer.
    assert found["ticks_while_running"] > 5 and found["cancelled"] == []
