"""How ./dev and .ci/run find a QGIS on a machine that has no Debian packages."""

import os
import shutil
import subprocess

import pytest

from tools.headless import ROOT


@pytest.fixture
def bare(tmp_path):
    """Runs a script with only the plainest commands on the path, and any put in ``tmp_path``."""
    for name in ("bash", "dirname", "uname", "cat", "rm", "realpath"):
        (tmp_path / name).symlink_to(shutil.which(name))

    def run(*command):
        variables = {"PATH": str(tmp_path), "HOME": str(tmp_path)}
        options = {"env": variables, "cwd": ROOT, "capture_output": True, "text": True}
        return subprocess.run([tmp_path / "bash", *command], check=False, **options)

    return run


@pytest.mark.parametrize("command", ["demo", "test", "test-conda"])
def test_with_no_source_of_qgis_it_says_what_to_install(bare, command):
    done = bare("dev", command)
    assert done.returncode == 1 and "micromamba, mamba or conda" in done.stderr


def test_ci_fails_without_micromamba(bare):
    done = bare(".ci/run")
    assert done.returncode == 1 and "micromamba is missing" in done.stderr


@pytest.mark.parametrize("program", ["micromamba", "mamba", "conda"])
def test_it_asks_any_conda_for_qgis_from_conda_forge_alone(bare, tmp_path, program):
    (tmp_path / program).write_text('#!/bin/sh\necho "$@" >&2\nexit 7\n')
    os.chmod(tmp_path / program, 0o755)
    done = bare("dev", "demo")
    assert done.returncode == 7 and "--override-channels -c conda-forge qgis=3.44" in done.stderr
