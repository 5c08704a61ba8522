"""Shots that a user brings: reading, importing and improving them."""

import csv
import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isofront
from benchmarks.common import grid
from isofront import InputError
from isofront.readers.shot_tables import read_shot_table
from tests.support.cases import two_target_case
from tests.support.processes import invoke
from tests.support.typed import SECTOR_COLUMNS, tilted_frame

HEADING = ["x_mm", "y_mm", "z_mm", *SECTOR_COLUMNS, "seconds"]
ROW = [0.5, -1.5, 2, 8, 8, 8, 8, 4, 4, 0, 16, 120.25]
GOALS = "coverage >= 97 %, shots <= 6"


def write(path, rows, **dialect):
    with path.open("w", newline="") as file:
        csv.writer(file, **dialect).writerows(rows)
    return path


def changed(source, path, change):
    """Copy an export of shots, with each row as `change` leaves it."""
    with source.open() as file:
        rows = [change(row) for row in csv.DictReader(file)]
    return write(path, [rows[0], *(row.values() for row in rows)])


def without(*starts):
    return lambda row: {name: cell for name, cell in row.items() if not name.startswith(starts)}


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """A folder with a result in a tilted frame, whose plan 1 is solved and exported."""
    folder = tmp_path_factory.mktemp("own")
    case = isofront.Case(
        **vars(two_target_case()) | {"leksell": tilted_frame(np.random.default_rng(2))}
    )
    isofront.save_result(isofront.plan(case, grid(1)), folder / "result")
    invoke("solve", folder / "result", GOALS)
    for form, name in (("shots", "shots.csv"), ("dicom", "dicom")):
        invoke("export", folder / "result", "--plan", 1, "--format", form, "--out", folder / name)
    return folder


@pytest.fixture
def folder(solved, tmp_path):
    return shutil.copytree(solved / "result", tmp_path / "result")


def imported(folder, file):
    found = json.loads(invoke("import", folder, file, "--json").stdout)
    return isofront.load_result(folder).plan(found["plan_id"])


@given(
    order=st.permutations(range(len(HEADING))),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.booleans(),
)
def test_a_table_reads_the_same_however_a_spreadsheet_saves_it(
    tmp_path_factory, order, separator, mark, encoding, title
):
    rows = [[str(row[k]).replace(".", mark) for k in order] for row in (HEADING, ROW)]
    path = tmp_path_factory.getbasetemp() / "saved.csv"
    write(path, [["Shots of today"], []] * title + rows + [[""] * 12], delimiter=separator)
    path.write_bytes(path.read_bytes().decode().encode(encoding))
    (shot,) = read_shot_table(path).shots
    assert [*shot.position_mm, *shot.collimators_mm, shot.seconds] == ROW


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("sector_2", 14, "4, 8 or 16 mm"),
        ("sector_2", "", "sector_2 is empty"),
        ("y_mm", "l.5", "y_mm is 'l.5', which is not a number"),
        ("x_mm", "nan", "not a number"),
        ("seconds", -3, "lasts over 0"),
        ("seconds", "1,250", "another decimal mark"),
    ],
)
def test_a_bad_row_is_refused_with_its_line_and_cause(tmp_path, column, cell, cause):
    bad = (dict(zip(HEADING, ROW, strict=True)) | {column: cell}).values()
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        read_shot_table(write(tmp_path / "shots.csv", [HEADING, ROW, bad]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "left_out",
    [
        ("nothing",),
        ("seconds", "x_mm", "y_mm", "z_mm", "lps"),
        ("weight", "isodose", "prescription", "leksell", "target", "lesion", "name"),
    ],
)
def test_our_table_reads_back_by_seconds_or_weights_in_either_coordinates(
    solved, folder, tmp_path, left_out
):
    plan = imported(folder, changed(solved / "shots.csv", tmp_path / "s.csv", without(*left_out)))
    original = isofront.load_result(folder).plan(1)
    assert plan.shot_set == original.shot_set
    assert plan.metrics.paddick == pytest.approx(original.metrics.paddick, abs=1e-4)


@pytest.mark.slow
def test_our_rt_plan_reads_back_and_passes_the_second_check(solved, folder):
    result = isofront.load_result(folder)
    assert imported(folder, solved / "dicom").shot_set == result.plan(1).shot_set
    assert isofront.second_check(solved / "dicom", result.case).passed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seconds", "fault"),
    [(lambda row: 2 * float(row["seconds"]), "is broken"), (lambda _: 1, "machine's minimum")],
)
def test_shots_with_a_fault_are_marked_never_exported_and_can_be_mended(
    solved, folder, tmp_path, seconds, fault
):
    def retimed(row):
        return without("weight")(row) | {"seconds": seconds(row)}

    plan = imported(folder, changed(solved / "shots.csv", tmp_path / "s.csv", retimed))
    assert fault in plan.faults[0]
    assert fault in (folder / "plans.csv").read_text()
    for form in ("shots", "dicom", "report", "rtdose"):
        flags = "--plan", plan.plan_id, "--format", form, "--out", tmp_path / "out"
        assert "cannot be delivered" in invoke("export", folder, *flags, status=2).stderr
        assert not (tmp_path / "out").exists()
    invoke("solve", folder, GOALS, "--from", plan.plan_id)
    mended = isofront.load_result(folder).plans[-1]
    assert not mended.faults
    assert mended.metrics.coverage >= 0.97


@pytest.mark.slow
def test_shots_that_were_moved_come_back_and_a_locked_one_stays(solved, folder, tmp_path):
    rng = np.random.default_rng(0)

    def moved(row):
        step = rng.normal(size=3)
        step *= 0.8 / np.linalg.norm(step)
        at = {f"{a}_mm": float(row[f"{a}_mm"]) + mm for a, mm in zip("xyz", step, strict=True)}
        return without("leksell", "weight")(row) | at

    plan = imported(folder, changed(solved / "shots.csv", tmp_path / "s.csv", moved))
    result = isofront.load_result(folder)
    paddick = result.plan(1).metrics.paddick
    assert plan.metrics.paddick < paddick - 0.03
    back = isofront.solve(result, GOALS, move_shots=True, start=plan)
    assert back.met
    assert back.plan.metrics.paddick > paddick - 0.01
    first = result.plan(1).shot_set.shots[0]
    edited = isofront.check_shots(result.case, result.plan(1))
    edited = edited.move_shot("A1", np.add(first.position_mm, 0.5))
    kept = isofront.solve(result, GOALS, move_shots=True, start=edited, locked="A1")
    assert edited.shot_set.shots[0] in kept.plan.shot_set.shots
    assert not kept.plan.faults
    refusal = invoke("solve", folder, GOALS, "--from", 1, "--lock", "C7", status=2)
    assert "no shot 'C7'" in refusal.stderr
