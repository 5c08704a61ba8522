"""The list of shots, what is stored of it, and shot times on the day of treatment."""

import csv
import json
import shutil

import numpy as np
import pydicom
import pytest

import isofront
from isofront_planning.dose import default_machine_toml
from tests.support.cases import rtstruct, save, sphere
from tests.support.processes import invoke

pytestmark = pytest.mark.slow

#: One half-life after the calibration.
CALIBRATION, LATER = "3.4@2020-01-01", "2025-04-09"


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("shots") / "rs.dcm"
    return save(rtstruct([("T", sphere(4.5) + sphere(2, (25, 0, 0)))]), path)


@pytest.fixture(scope="module")
def planned(source):
    unit = "--dose-rate", CALIBRATION, "--date", "2020-01-01", "--gamma-angle", 110
    done = invoke(
        "plan", source, "--target", "T=18", "--grid", 1, *unit, "--out", source.parent / "r"
    )
    assert "assumed" not in done.stderr
    return source.parent / "r"


@pytest.fixture
def folder(planned, tmp_path):
    return shutil.copytree(planned, tmp_path / "result")


def exported(folder, *flags, plan=0):
    out = folder.parent / "shots.csv"
    done = invoke(
        "export", folder, "--plan", plan, *flags, "--format", "shots", "--out", out, "--overwrite"
    )
    with out.open() as file:
        return list(csv.DictReader(file)), done.stderr


def seconds(rows):
    return np.array([float(row["seconds"]) for row in rows])


def test_the_shots_that_were_listed_are_exported_for_good(folder, monkeypatch):
    rows = json.loads(invoke("shots", folder, "--plan", 0, "--max-shots", 4, "--json").stdout)
    assert [row["shots"] for row in rows] in ([2, 3], [2, 3, 4])
    assert rows[0].keys() >= set((folder / "plans.csv").read_text().splitlines()[0].split(","))
    monkeypatch.delattr("isofront_planning.shot_search.kinds.volumes_by_count")
    shots, _ = exported(folder, "--max-shots", 3)
    assert seconds(shots).sum() / 60 == pytest.approx(rows[1]["beam_on_min"])
    isofront.save_result(isofront.load_result(folder), folder.parent / "copy")
    assert exported(folder.parent / "copy", "--max-shots", 3)[0] == shots


def test_a_released_program_finds_a_moved_shot_where_it_is(folder):
    before = isofront.load_result(folder)
    invoke("solve", folder, "coverage >= 97 %, shots <= 3")
    rows, _ = exported(folder, plan=1)
    result = isofront.load_result(folder)
    isocentres_mm = result.formulation.isocentres_mm
    typed = np.array([[float(row[f"{axis}_mm"]) for axis in "xyz"] for row in rows])
    for found in (result.plan(1), isofront.deliver(result, result.plan(1))):
        assert isocentres_mm[[shot.isocentre for shot in found.shots]] == pytest.approx(typed)
        used = isocentres_mm[found.times_min.any(axis=(1, 2))]
        assert set(map(tuple, used)) == set(map(tuple, typed))
    assert {len(plan.times_min) for plan in result.plans} == {len(isocentres_mm)}
    assert isofront.deliver(result, result.plan(0), max_shots=2).shots == (
        isofront.deliver(before, before.plan(0), max_shots=2).shots
    )
    refined = isofront.refine(result, 0)
    assert refined.plan(0).objective == isofront.refine(before, 0).plan(0).objective
    assert refined.plan(1).shots == result.plan(1).shots


def test_after_a_half_life_the_same_shots_take_twice_as_long(folder):
    then, _ = exported(folder, "--max-shots", 2)
    now, _ = exported(folder, "--max-shots", 2, "--date", LATER)
    assert seconds(now) == pytest.approx(2 * seconds(then), rel=2e-4)
    assert [row["x_mm"] for row in now] == [row["x_mm"] for row in then]
    assert float(now[0]["dose_rate_gy_per_min"]) == pytest.approx(1.7, rel=2e-4)
    assert (now[0]["date"], float(now[0]["gamma_angle_deg"])) == (LATER, 110)
    doses = []
    for name, flags in {"then.dcm": (), "now.dcm": ("--date", LATER)}.items():
        path = folder.parent / name
        invoke(
            "export",
            folder,
            "--plan",
            0,
            "--max-shots",
            2,
            *flags,
            "--format",
            "rtdose",
            "--out",
            path,
        )
        doses.append(pydicom.dcmread(path))
    assert float(doses[1].DoseGridScaling) == pytest.approx(
        float(doses[0].DoseGridScaling), rel=1e-4
    )
    assert doses[1].ImageComments.startswith(f"1.7 Gy/min on {LATER}, gamma angle 110 deg.")


def test_stronger_sources_never_make_a_shot_shorter_than_the_machines_minimum(source, tmp_path):
    unit = "--dose-rate", 1, "--fractions", 25
    invoke("plan", source, "--target", "T=18", "--grid", 1, *unit, "--out", tmp_path / "r")
    rows, warnings = exported(tmp_path / "r", "--max-shots", 3, "--dose-rate", 20)
    assert seconds(rows).min() >= 5.5
    assert "shorter than the machine's minimum" in warnings


def test_a_calibration_is_stated_once_in_the_machine_file(source, tmp_path):
    calibration = "[calibration]\ndose_rate_gy_per_min = 3.4\ndate = 2020-01-01\n"
    (tmp_path / "unit.toml").write_text(default_machine_toml() + calibration)
    (case_file := tmp_path / "case.toml").write_text(
        f"structures = '{source}'\nmachine = 'unit.toml'\n"
        "[[target]]\nname = 'T'\nprescription_gy = 18\n"
    )
    case = isofront.read_case(case_file, date=LATER)
    assert case.dose_rate_gy_per_min == pytest.approx(1.7, rel=2e-4)
    assert case.machine.label == isofront.phantom("VS01").machine.label
    assert isofront.read_case(case_file).dose_rate_gy_per_min < 1.7


def test_without_a_calibration_the_rate_is_said_to_be_assumed(small_result):
    assert "assumed dose rate of 3 Gy/min" in " ".join(small_result.summary.warnings)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--date", "2026-01-01"), "no calibration has a date"),
        (("--dose-rate", "3@01/02/2026"), "YYYY-MM-DD"),
        (("--dose-rate", "300"), "from 0.1 to 20"),
        (("--dose-rate", "3@1926-01-01"), "Check both dates"),
        (("--gamma-angle", "45"), "from 60° to 120°"),
    ],
)
def test_a_wrong_rate_date_or_angle_is_refused(source, tmp_path, flags, message):
    done = invoke("plan", source, "--target", "T=18", *flags, "--out", tmp_path / "r", status=2)
    assert message in done.stderr


def test_an_export_by_goals_hands_over_shots_that_meet_them(folder):
    goals = "coverage >= 95 %, shots <= 2"
    out = "--goals", goals, "--format", "shots", "--out", folder.parent / "a.csv", "--overwrite"
    assert len(exported(folder)[0]) > 2
    done = invoke("export", folder, *out)
    assert "plan 1 was solved" in done.stdout
    assert "MISSED" not in done.stdout
    first = (folder.parent / "a.csv").read_text()
    assert "was solved" not in invoke("export", folder, *out).stdout
    assert (folder.parent / "a.csv").read_text() == first
