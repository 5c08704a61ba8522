"""What users stored with a release opens, and means what it meant."""

import ast
import csv
import json
import shutil
import tomllib
from contextlib import closing

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

import isofront
from isofront.readers.commissioning import read_commissioning
from isofront_cluster.deliveries import stored_result
from isofront_cluster.store import Store
from isofront_planning.delivery import dose_on_grid
from isofront_planning.dose import Shot, default_machine_toml, first_machine_toml
from isofront_planning.evaluation import DoseCalculator
from tests.support.interface import STORED
from tests.support.processes import invoke
from tests.support.recomputed import recompute

RESULTS = ["result-1", "result-1-lesions", "result-2", "result-2-solved", "result-3"]
#: The plan that `solve` made, in the samples that have one.
SOLVED = {"result-2-solved": 3, "result-3": 2}


def listed(shots):
    return [[list(s.position_mm), list(s.collimators_mm), s.seconds] for s in shots]


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", [*RESULTS, "result-3-points", "cohort-1/out/labels.txt"])
def test_a_stored_result_loads_the_values_of_its_own_table(name):
    rows = rows_of(STORED / name / "plans.csv")
    for plan, row in zip(isofront.load_result(STORED / name).plans, rows, strict=True):
        loaded = plan.metrics.columns() | {"objective": plan.objective, "gap": plan.gap}
        loaded |= {"w_low_dose": plan.weights.low_dose, "w_beam_on": plan.weights.beam_on}
        stored = {key: float(text) if text else None for key, text in row.items() if key in loaded}
        assert len(stored) >= 12
        assert stored.items() <= loaded.items()


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_a_stored_plans_dose_metrics_shots_and_program_are_the_releases(name):
    released = json.loads((STORED / f"{name}.json").read_text())
    found = recompute(STORED / name, SOLVED.get(name, 1))
    assert found["program"] == pytest.approx(released["program"], rel=1e-5)
    if name in SOLVED:
        assert found["shot_seconds"] == released["shot_seconds"]
        assert found["dose_gy"] == pytest.approx(released["dose_gy"], rel=1e-3)
    for column, value in released["metrics"].items():
        expected = None if value is None else pytest.approx(value, rel=1e-3)
        assert found["metrics"][column] == expected, column


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS[:3])
def test_the_releases_shots_of_a_stored_plan_have_the_dose_that_it_exported(name):
    """Those shots were never stored, so today's differ. The beam model under them may not."""
    released = json.loads((STORED / f"{name}.json").read_text())
    result = isofront.load_result(STORED / name)
    isocentres_mm = result.formulation.isocentres_mm
    shots = []
    for key, seconds in released["shot_seconds"].items():
        index, sizes = key.split(" ", 1)
        position = tuple(isocentres_mm[int(index)].tolist())
        shots.append(Shot(int(index), ast.literal_eval(sizes), seconds, position))
    grid = dose_on_grid(DoseCalculator(result), shots)
    points = (isocentres_mm[:, None] + 4 * np.eye(4, 3)).reshape(-1, 3)
    found = map_coordinates(
        grid.dose_gy, ((points - grid.origin_mm) / grid.spacing_mm).T[::-1], order=1
    )
    assert found == pytest.approx(released["dose_gy"], rel=1e-3)


def test_the_built_in_machines_change_only_with_their_stored_copies():
    """Format 1 takes its dose from the first. The manual's figures are those of the second."""
    for text, copy in (
        (first_machine_toml(), "case-1/machine.toml"),
        (default_machine_toml(), "machine-2.toml"),
    ):
        assert tomllib.loads(text) == tomllib.loads((STORED / copy).read_text(encoding="utf-8"))


def test_format_1_keeps_its_beam_data_in_a_copy_and_says_that_better_exists(tmp_path):
    isofront.save_result(isofront.load_result(STORED / "result-1"), tmp_path)
    copy = isofront.load_result(tmp_path)
    assert copy.case.machine_toml == first_machine_toml()
    assert sum("A better beam model exists" in text for text in copy.summary.warnings) == 1


def test_a_result_keeps_its_beam_data_when_the_built_in_changes(
    small_result, tmp_path, monkeypatch
):
    isofront.save_result(small_result, tmp_path)
    monkeypatch.setattr("isofront_planning.dose.machine._packaged", lambda _: "")
    assert isofront.load_result(tmp_path).case.machine.label == small_result.summary.beam_data
    assert small_result.summary.beam_data in (tmp_path / "summary.json").read_text()


def test_a_stored_case_file_and_its_machine_file_mean_the_same():
    case = isofront.read_case(STORED / "case-1/case.toml")
    settings = isofront.read_settings(STORED / "case-1/case.toml")
    (target,) = case.targets
    (organ,) = case.organs
    assert (target.name, target.prescription_gy, target.max_dose_gy) == ("Tumour", 12.5, 25)
    assert (organ.name, organ.limit_gy) == ("Nerve", 6)
    assert (case.dose_rate_gy_per_min, case.gamma_angle_deg) == (2.5, 110)
    assert (case.isocentres_mm.tolist(), case.dose_point_count) == ([[1, 0, 0], [-1, 0, 1]], 900)
    assert (settings.method, settings.seed) == ("adaptive", 4)
    assert [weights.vector for weights in settings.weights] == [
        (1, 0.4, 0.15, 0.0005),
        (2, 0.5, 0.1, 0.01),
    ]
    # The release's, whose own error is under 0.3 %.
    objectives = [plan.objective for plan in isofront.plan(case, settings).plans]
    assert objectives == pytest.approx([0.092381, 0.141214], rel=0.005)


def test_a_stored_kernel_file_gives_its_rates():
    kernels = isofront.read_kernels(STORED / "kernels-1.h5")
    np.testing.assert_array_equal(kernels.isocentres_mm, [[1, 2, 3], [4, 5, 6]])
    np.testing.assert_array_equal(kernels.origins_mm, [[0, 1, 2], [3, 4, 5]])
    np.testing.assert_array_equal(kernels.spacing_mm, [0.5, 1, 2])
    expected = np.arange(48 * 24).reshape(2, 8, 3, 2, 3, 4) / 1024
    np.testing.assert_array_equal(kernels.rates_gy_per_min, expected)


def test_a_stored_protocol_file_means_the_same():
    case = isofront.read_case(
        STORED / "case-1/labels.txt", protocol=STORED / "files-1/protocol.toml"
    )
    assert [(t.name, t.prescription_gy) for t in case.targets] == [("Tumour", 18)]
    assert [(o.name, o.limit_gy) for o in case.organs] == [("Nerve", 9)]
    assert case.fractions == 3
    assert [goal.words for goal in (*case.requirements, *case.goals)] == [
        "Nerve mean ≤ 5 Gy",
        "Nerve D0.005cc ≤ 7 Gy",
        "prescription isodose ≥ 50 %",
        "coverage ≥ 0.95",
        "Tumour V12Gy ≥ 90 %",
        "shots ≤ 6",
    ]


def test_a_stored_leksell_file_and_commissioning_list_mean_the_same():
    frame = isofront.read_leksell(STORED / "files-1/leksell.toml")
    assert frame.of(np.array([[1.0, 2, 3]])).tolist() == [[101, 88, 107]]
    listed = read_commissioning(STORED / "files-1/list.toml")
    (profile,) = listed.measurements
    assert listed.name == "A clinic's unit"
    assert np.ptp(profile.points_mm, axis=0).tolist() == [24, 0, 0]


def test_a_gateways_solved_plan_keeps_its_shots_prior_and_requirements(tmp_path):
    with closing(Store(shutil.copytree(STORED / "gateway-1-solved", tmp_path / "data"))) as store:
        (job,) = store.find("state = 'succeeded'")
        result = stored_result(store, job.id)
    released = json.loads((STORED / "result-2-solved.json").read_text())["shot_seconds"]
    shots = isofront.deliver(result, result.plan(3)).shots
    assert {f"{s.isocentre} {s.collimators_mm}": s.seconds for s in shots} == released
    assert (result.case.prior.factor, len(result.case.requirements)) == (0.5, 2)


def test_the_shots_that_a_folder_stored_are_exported_as_they_were(tmp_path):
    folder = shutil.copytree(STORED / "result-3", tmp_path / "result")
    asked = "--plan", 0, "--max-shots", 3, "--format", "shots", "--out", tmp_path / "shots.csv"
    invoke("export", folder, *asked)
    released = rows_of(STORED / "result-3-shots.csv")
    for row, then in zip(rows_of(tmp_path / "shots.csv"), released, strict=True):
        assert list(row.items())[: len(then)] == list(then.items())


def test_a_gateways_moved_shots_and_its_stored_ones_are_the_releases(tmp_path):
    with closing(Store(shutil.copytree(STORED / "gateway-1-shots", tmp_path / "data"))) as store:
        (job,) = store.find("state = 'succeeded'")
        result = stored_result(store, job.id)
    released = json.loads((STORED / "gateway-1-shots.json").read_text())
    assert listed(isofront.deliver(result, result.plan(2)).shots) == released["solved"]
    three = isofront.deliver(result, result.plan(0), max_shots=3, move_shots=True)
    assert listed(three.shots) == released["three_shots_of_plan_0"]


def test_a_points_stored_shots_keep_their_maximum():
    result = isofront.load_result(STORED / "result-3-points")
    delivery = isofront.deliver(result, result.plan(2))
    assert listed(delivery.shots) == listed(result.plan(2).shots)
    assert delivery.after.structure("Root").max_gy == pytest.approx(80, abs=0.01)


def test_a_stored_cohort_is_taken_as_done(tmp_path):
    folder = shutil.copytree(STORED / "cohort-1", tmp_path / "cohort")
    given = "--protocol", folder / "protocol.toml", "--front", 1, "--out", folder / "out"
    invoke("cohort", folder / "in", *given)
    for name in ("cohort.csv", "labels.txt/events.bin"):
        released = (STORED / "cohort-1/out" / name).read_bytes()
        assert (folder / "out" / name).read_bytes() == released


# The folder result-2 was written before the metrics of its format were added.
@pytest.mark.parametrize(
    ("name", "version"), [("result-1", 1), ("result-2", 1), ("result-2-solved", 2), ("result-3", 3)]
)
def test_stored_metrics_know_their_format_even_once_saved_again(name, version, tmp_path):
    isofront.save_result(isofront.load_result(STORED / name), tmp_path / "again")
    for folder in (STORED / name, tmp_path / "again"):
        plans = isofront.load_result(folder).plans
        assert {plan.metrics.format_version for plan in plans} == {version}
