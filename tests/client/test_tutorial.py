"""The tutorial's commands, run from an installation outside the checkout."""

import os
import re
import subprocess
import sys

import pytest

import isofront
from tests.support.manual import commands
from tests.support.processes import ROOT

#: As on Windows, where Ray is not installed either. The other two are only for tests.
_WITHOUT = """
import filelock, os, sys
sys.modules.update(dict.fromkeys(["fcntl", "ray", "SimpleITK", "highdicom"]))
del os.killpg
import isofront
assert isofront.__file__.startswith(os.environ["PYTHONPATH"])
from isofront.cli.main import main
main()
"""


@pytest.mark.slow
def test_a_wheel_runs_the_tutorial_without_what_windows_lacks(tmp_path):
    pip = sys.executable, "-m", "pip", "-q"
    alone = "--no-deps", "--no-build-isolation", "--no-index"
    subprocess.run([*pip, "wheel", *alone, "-w", tmp_path, ROOT], check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    subprocess.run(
        [*pip, "install", *alone, "--target", site, wheel], check=True, capture_output=True
    )
    assert (site / "isofront/navigator/static/start.html").exists()

    def run(arguments):
        done = subprocess.run(
            [sys.executable, "-c", _WITHOUT, *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(site)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    printed = [run(arguments) for arguments in commands("tutorial.md")]
    assert "6 is the usual trade" in printed[1]
    assert "meets every goal" in printed[1]
    assert "Shots to type in" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(r"Shots +[45]\b", printed[-1])
    # That installation compiled the search for its first shots, and now reads it from its cache.
    first, later = isofront.load_result(tmp_path / "result"), tmp_path / "later"
    run([*commands("tutorial.md")[1][:-1], later])
    assert isofront.load_result(later).plans[-1].shots == first.plans[-1].shots
