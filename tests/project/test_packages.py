import json
import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import reference

import gwr_engine
from tools import manual, package
from tools.headless import ROOT, libpysal_example


def test_the_zip_holds_the_plugin_and_nothing_else(tmp_path):
    path = package.build(tmp_path)
    names = zipfile.ZipFile(path).namelist()
    assert {name.split("/")[1] for name in names} == {
        *("__init__.py", "plugin.py", "metadata.txt", "LICENSE", "README.md", "CITATION.cff"),
        *("algorithms", "gwr_engine", "icons", "examples", "panel", "manual"),
    }
    assert "gwr_toolbox/gwr_engine/references.json" in names
    assert "gwr_toolbox/manual/references.html" in names
    assert all(name.startswith("gwr_toolbox/") and "__pycache__" not in name for name in names)
    assert path.read_bytes() == package.build(tmp_path / "again").read_bytes()


def test_the_zip_passes_the_plugin_repositorys_security_scan(tmp_path):
    """With every rule, at every severity, and with no finding waved through."""
    zipfile.ZipFile(package.build(tmp_path)).extractall(tmp_path / "unpacked")
    command = [
        sys.executable,
        "-m",
        "bandit",
        "-r",
        "unpacked",
        "-f",
        "json",
        "-q",
        "--ignore-nosec",
    ]
    report = json.loads(
        subprocess.run(command, cwd=tmp_path, capture_output=True, check=False).stdout
    )
    assert (
        report["results"] == report["errors"] == [] and report["metrics"]["_totals"]["loc"] > 5000
    )


def test_metadata_has_what_the_plugin_repository_asks_for():
    metadata = package.metadata()
    filled = ("name", "description", "about", "version", "qgisMinimumVersion", "author", "tags")
    assert all(metadata[key] for key in filled) and (ROOT / metadata["icon"]).is_file()
    assert {"email", "repository", "tracker", "homepage"} <= set(metadata)
    assert metadata["version"] == gwr_engine.__version__


def test_qgis_process_runs_the_installed_zip_with_no_display(tmp_path):
    profile = tmp_path / "QGIS" / "QGIS3" / "profiles" / "default"
    zipfile.ZipFile(package.build(tmp_path)).extractall(profile / "python" / "plugins")
    wrapper = shutil.which("qgis_process")
    # Debian 12's wrapper passes an option that the program rejects.
    program = shutil.which(f"{wrapper}.bin") or wrapper
    variables = {
        key: value
        for key, value in os.environ.items()
        if key not in ("DISPLAY", "QGIS_CUSTOM_CONFIG_PATH")
    }
    variables |= {
        "XDG_DATA_HOME": str(tmp_path),
        "QT_QPA_PLATFORM": "offscreen",
        "PATH": f"{os.path.dirname(program)}:/usr/bin:/bin",
    }

    def call(*arguments):
        options = {"env": variables, "cwd": tmp_path, "capture_output": True, "text": True}
        return subprocess.run([program, *arguments], timeout=200, check=False, **options)

    (example,) = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/scripts.md").read_text(), re.DOTALL)
    script = example.replace("qgis_process", program)
    subprocess.run(["bash", "-ec", script], env=variables, cwd=tmp_path, timeout=200, check=True)
    assert "Local coefficients" in (tmp_path / "fit.html").read_text()
    given = [f"INPUT={libpysal_example('georgia/G_utm.shp')}", "DEPENDENT=PctBach", "OUTPUT=o.gpkg"]
    fields = [f"EXPLANATORY={field}" for field in reference.GEORGIA_FIELDS]
    done = call("run", "gwr:gwr", "--", *given, *fields, f"SUMMARY={tmp_path / 's.json'}")
    assert done.returncode == 0, done.stdout + done.stderr
    summary = json.loads((tmp_path / "s.json").read_text())
    assert summary["fit"]["global"]["aicc"] == pytest.approx(908.319245, abs=1e-5)
    assert summary["format_version"] == 1 and (tmp_path / "o.gpkg").is_file()
    failed = call("run", "gwr:gwr", "--", *given, "EXPLANATORY=PctBach")
    assert failed.returncode != 0 and "among the explanatory" in failed.stdout + failed.stderr
    assert "Traceback" not in failed.stdout + failed.stderr


FIT = """
import importlib.util, gwr_engine
assert importlib.util.find_spec("qgis") is None and "site-packages" in gwr_engine.__file__
data = gwr_engine.sample_data(300)
print(gwr_engine.GWR().fit(data.coords, data.X, data.y).aicc)
"""


def test_the_wheel_and_a_git_url_install_an_engine_that_needs_no_qgis(tmp_path, monkeypatch):
    """Installs numpy and scipy with pip, so it needs the package index."""
    monkeypatch.delenv("PYTHONPATH", raising=False)  # conda's QGIS is on it

    def call(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    source = tmp_path / "any name"
    skipped = shutil.ignore_patterns(".*", "build", "dist", "__pycache__", "*.egg-info")
    shutil.copytree(ROOT, source, ignore=skipped)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email="]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Snapshot"]):
        call(*git, *arguments)
    call(sys.executable, "-m", "venv", "clean")
    python = tmp_path / "clean" / "bin" / "python"
    call(python, "-m", "pip", "wheel", "--no-deps", source)
    (wheel,) = tmp_path.glob("gwr_engine-*.whl")
    assert all(name.startswith("gwr_engine") for name in zipfile.ZipFile(wheel).namelist())
    assert "gwr_engine/references.json" in zipfile.ZipFile(wheel).namelist()
    data = gwr_engine.sample_data(300)
    expected = gwr_engine.GWR().fit(data.coords, data.X, data.y).aicc
    for requirement in (wheel, f"git+{source.as_uri()}"):
        call(python, "-m", "pip", "install", "--no-compile", requirement)
        assert float(call(python, "-c", FIT)) == pytest.approx(expected)
        call(python, "-m", "pip", "uninstall", "-y", "gwr-engine")


def test_the_manuals_links_lead_somewhere_and_no_markdown_is_left():
    pages = manual.pages()
    for name, page in pages.items():
        text = page.decode() if name.endswith(".html") else ""
        for file, anchor in re.findall(r'(?:href|src)="([^"#]*)#?([^"]*)"', text):
            assert file == "../LICENSE" or (file or name) in pages, (name, file)
            assert not anchor or f'id="{anchor}"'.encode() in pages[file or name], (name, anchor)
        assert not re.search(
            r"```|\]\(|\|---|\*\*", re.sub(r"(?s)<(pre|code)>.*?</\1>", "", text)
        ), name
    assert pages["gwr-gwr.html"].count(b"<code>BANDWIDTH</code></td>") == 1
