"""The command that proves a GPU, on the stand-in."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.processes import ROOT

#: Stands for a bare checkout, which has nothing that only the client or the cluster needs.
BARE = """
import runpy, sys
sys.modules.update(dict.fromkeys(["ray", "grpc", "google", "pydicom", "typer", "h5py", "pytest"]))
exec(sys.argv.pop(1))
runpy.run_module("tools.gpu_test", run_name="__main__")
"""
#: Its results are 1 % off, and it does only the first two steps.
WRONG = """
from tests.support.pretend_gpu import CudaBackend
from tools.gpu_test import checks
CudaBackend.download = lambda _, array: 1.01 * array.values
checks.passes = checks.fronts = checks.speed = lambda *_: []
"""


def report(folder, *arguments, status, **variables):
    flags = "--out", folder / "report.md", "--timed", "METS2", "--grid", "1"
    command = [sys.executable, *arguments, *flags]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True)
    assert done.returncode == status, done
    return (folder / "report.md").read_text()


@pytest.mark.starts_ray
def test_every_step_passes_on_the_stand_in(tmp_path, program):
    program("g++")
    text = report(tmp_path, "-m", "tools.gpu_test", "--stand-in", status=0)
    assert "GPUs without a worker: 0" in text
    assert "Objective over HiGHS's" in text
    assert "no GPU" in text


def test_a_bare_checkout_says_what_it_left_out_and_a_wrong_gpu_fails(tmp_path, program):
    program("g++")
    text = report(tmp_path, "-c", BARE, WRONG, "--stand-in", status=1)
    assert "Left out: the job through pinned actors" in text
    assert "The error from the CPU's: 0.01 (at most 0.001) FAILED" in text


@pytest.mark.slow
def test_without_a_gpu_it_fails(tmp_path):
    text = report(tmp_path, "-m", "tools.gpu_test", status=1, CUDA_VISIBLE_DEVICES="")
    assert "No usable GPU" in text
    if not shutil.which("nvidia-smi"):
        made = subprocess.run(["make", "gpu-test"], cwd=ROOT, capture_output=True, text=True)
        assert made.returncode
        assert "No NVIDIA GPU" in made.stderr
