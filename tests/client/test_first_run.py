"""A command loads, compiles and builds no more than it needs."""

import os
import subprocess
import sys
from unittest.mock import patch

import pytest

from isofront.cli.commands import COMMANDS, load
from isofront_planning.executor import usable_cores
from isofront_planning.patient import patient_model
from tests.support.processes import invoke, run

JOB = "plan", "phantom:METS2", "--protocol", "example:metastases", "--front", 2, "--solve"
NOTICE = "Compiling the inner loops"


@pytest.mark.parametrize("name", COMMANDS)
def test_the_list_of_commands_has_each_ones_own_summary(name):
    assert " ".join(load(name).help.split()).startswith(COMMANDS[name][1])


@pytest.mark.parametrize("flag", ["--version", "--help"])
def test_the_version_and_the_help_load_no_numerical_library(flag):
    command = [sys.executable, "-X", "importtime", "-m", "isofront", flag]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "scipy", "grpc", "ray", "pydicom", "matplotlib"}


@pytest.mark.slow
def test_compile_says_so_and_leaves_a_job_nothing_to_compile(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert run("compile", env=environment).stderr.count(NOTICE) == 1
    compiled = set((tmp_path / "cache").rglob("*.nbc"))
    assert NOTICE not in run(*JOB, "--out", tmp_path / "result", env=environment).stderr
    assert compiled and set((tmp_path / "cache").rglob("*.nbc")) == compiled


@pytest.mark.slow
def test_one_worker_has_one_core_and_models_the_patient_once(tmp_path):
    with patch.object(patient_model, "PatientModel", wraps=patient_model.PatientModel) as model:
        invoke(*JOB, "--workers", 1, "--out", tmp_path / "result")
    assert (usable_cores(), model.call_count) == (1, 1)
