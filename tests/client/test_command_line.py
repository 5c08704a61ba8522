import csv
import json
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

import isofront
from isofront_planning.evaluation import DoseCalculator
from tests.support.cases import rtstruct, save, sphere
from tests.support.processes import BIN, ROOT, actors, alive, eventually, family, free_port, run


def test_the_real_case_gives_81_sensible_plans(real_folder):
    with (real_folder / "plans.csv").open() as file:
        rows = list(csv.DictReader(file))

    def column(name):
        return np.array([float(row[name]) for row in rows]).reshape(9, 9)

    assert list(rows[0])[:13] == [
        "plan_id", "s_ld", "s_bot", "coverage", "selectivity", "gradient_index", "paddick",
        "beam_on_min", "v12_cc", "objective", "status", "pareto", "max_gy:Cochlea",
    ]  # fmt: skip
    assert column("coverage")[4, 4] >= 0.97
    assert column("selectivity")[4, 4] >= 0.80
    assert column("gradient_index")[4, 4] <= 3.1
    assert column("beam_on_min")[4, 4] <= 60
    assert (np.diff(column("gradient_index")[::2], axis=0) < 0).all()
    assert (np.diff(column("beam_on_min")[:, ::2], axis=1) < 0).all()
    assert {row["status"] for row in rows} == {"converged"}
    summary = json.loads((real_folder / "summary.json").read_text())
    assert set(summary["seconds"]) == {"setup", "pass1", "dose", "pass2", "metrics", "total"}
    assert summary["pareto_ids"] == np.flatnonzero(column("pareto")).tolist()
    assert any("cut off" in warning for warning in summary["warnings"])
    assert (real_folder / "tradeoffs.png").read_bytes().startswith(b"\x89PNG")


def test_the_organ_limit_holds_on_points_that_no_plan_saw(real_folder):
    result = isofront.load_result(real_folder)
    calculator = DoseCalculator(result, keep_rates=True)
    rng = np.random.default_rng(99)
    ((shape,),) = calculator.patient.anatomy.organs
    (cochlea,) = result.case.organs
    points = [
        shape.surface_points(20_000, rng)[0],
        shape.vertices_mm,
        *cochlea.contours.outlines_mm,
    ]
    table = calculator.view(np.vstack(points))
    assert (
        5.9
        < max(calculator.dose_gy(plan.times_min, table).max() for plan in result.plans)
        <= 6 * 1.01
    )


MISTAKES = {
    "Those present are: 'TV', 'Empty'": ["plan", "rs.dcm", "--target", "GTV=12"],
    "does not exist": ["plan", "nothing.dcm", "--target", "TV=12"],
    "positive, finite": ["plan", "rs.dcm", "--target", "TV=-1"],
    "is empty": ["plan", "rs.dcm", "--target", "Empty=12"],
    "needs NAME=GY": ["plan", "rs.dcm", "--target", "TV"],
    "no phantom 'XX'": ["plan", "phantom:xx"],
    "cannot be reached": ["plan", "rs.dcm", "--target", "TV=12", "--server", "127.0.0.1:{port}"],
}


@pytest.mark.slow
@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_gets_one_message_and_status_2(message, tmp_path):
    save(rtstruct([("TV", sphere(4)), ("Empty", [])]), tmp_path / "rs.dcm")
    arguments = [argument.format(port=free_port()) for argument in MISTAKES[message]]
    done = run(*arguments, "--out", "out", status=2, cwd=tmp_path)
    assert message in done.stderr
    assert done.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_importing_loads_neither_ray_nor_a_compiler():
    code = "import sys, isofront; print({'ray', 'numba', 'llvmlite', 'cupy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.starts_ray
def test_a_wheel_plans_outside_the_checkout_on_loopback_alone(program, tmp_path):
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
    ]
    subprocess.run([*pip, "--target", tmp_path / "site", ROOT], check=True, capture_output=True)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    trace = [
        program("strace"),
        "-f",
        "--seccomp-bpf",
        "-e",
        "trace=connect,bind,sendto",
        "-o",
        "trace",
    ]
    command = [
        sys.executable,
        "-m",
        "isofront",
        "plan",
        "phantom:VS01",
        "--grid",
        "3",
        "--service",
        "--out",
        "out",
    ]
    # strace returns only once every process that it followed has ended.
    subprocess.run([*trace, *command], check=True, cwd=tmp_path, env=environment, timeout=240)
    assert len(isofront.load_result(tmp_path / "out").plans) == 9
    assert list((tmp_path / "site").glob("isofront_solver/backends/__pycache__/*.nbi"))
    addresses = set(
        re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]*)"', (tmp_path / "trace").read_text())
    )
    assert {"127.0.0.1", "::ffff:127.0.0.1"} & addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


@pytest.mark.starts_ray
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_plan_leaves_no_process(stop, tmp_path):
    command = [BIN / "isofront", "plan", "phantom:VS03", "--service", "--out", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        eventually(lambda: actors(process), 120)
        started = family(process)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=30)[1]
    assert len(started) > 4
    eventually(lambda: not alive(started), 10)
