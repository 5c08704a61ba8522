"""The second check of an RT Plan, which a stand-in for GammaPlan has timed."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support.cases import ball, rtstruct, save, sphere
from tests.support.processes import invoke
from tests.support.typed import Typed

pytestmark = pytest.mark.slow
HEAD = {"radius": 75, "centre": (10, 15, 5), "planes": 20}


@pytest.fixture(scope="module")
def meant():
    return Typed(
        ["A1", "A2", "A3", "A4", "B1"],
        np.array([[0, 0, 0], [3.1, 1.2, 0.4], [-2.5, 2.2, 1.5], [0.3, -3.4, -2], [30, 0.2, 0]]),
        np.array([[8] * 8, [4] * 8, [4, 4, 8, 8, 4, 4, 0, 4], [4] * 8, [8] * 8]),
        np.array([1, 0.37, 0.3, 0.25, 1]),
        {"A": (14, 55), "B": (14, 70)},
        {"skull": ball(**HEAD), "dose_rate_gy_per_min": 2.4},
    )


def evaluate(tmp_path, typed, sectors, *flags, status=0):
    drawn = [("TV", sphere(6) + sphere(4, (30, 0, 0))), ("Skull", sphere(**HEAD))]
    return invoke(
        "evaluate",
        typed.save_rtplan(tmp_path / "plan.dcm"),
        *("--structures", save(rtstruct(drawn), tmp_path / "rs.dcm"), "--target", "TV=14"),
        *(["--sectors", sectors] if sectors else []),
        *flags,
        status=status,
    )


def checked(tmp_path, typed, meant, *flags, with_numbers=False):
    sectors = meant.save_sectors(tmp_path / "sectors.csv", with_numbers=with_numbers)
    return json.loads(evaluate(tmp_path, typed, sectors, "--json", *flags).stdout)["second_check"]


def named(check):
    return [each["name"] for each in check["shots"] if each["differences"]]


def mistyped(meant, column, index, value):
    values = getattr(meant, column).copy()
    values[index] = value
    return replace(meant, **{column: values})


@pytest.mark.parametrize("flags", [(), ("--dose-rate", 2.4)])
def test_the_right_plan_passes_with_its_dose_rate_given_or_fitted(tmp_path, meant, flags):
    check = checked(tmp_path, meant, meant, *flags, with_numbers=True)
    assert check["passed"]
    assert [each["our_minutes"] for each in check["shots"]] == pytest.approx(meant.minutes, 0.002)
    assert [each["our_max_gy"] for each in check["targets"]] == pytest.approx([14 / 0.55, 20], 0.03)
    assert any("2.400 Gy/min was fitted" in note for note in check["notes"]) == (not flags)


@pytest.mark.parametrize(("index", "size_mm"), [(1, 8), ((2, 6), 4), ((0, 3), 16), ((3, 0), 0)])
def test_a_mistyped_collimator_is_named(tmp_path, meant, index, size_mm):
    check = checked(tmp_path, mistyped(meant, "sectors", index, size_mm), meant)
    assert not check["passed"]
    (of_a_rate,) = (each for each in check["differences"] if "its rate is" in each)
    assert of_a_rate.startswith(f"Shot {meant.names[np.ravel(index)[0]]}:")


@pytest.mark.parametrize(
    ("column", "index", "value", "words"),
    [
        ("weights", 1, 0.73, "its weight is 0.73, and 0.37 was listed"),
        ("weights", 3, 0.26, "its weight is 0.26"),
        ("positions_mm", (2, 0), -5.2, "2.7 mm from where it was listed"),
        ("positions_mm", (4, 1), 0.3, "0.1 mm from where it was listed"),
    ],
)
def test_a_weight_or_coordinate_that_is_not_the_listed_one_is_named(
    tmp_path, meant, column, index, value, words
):
    check = checked(tmp_path, mistyped(meant, column, index, value), meant, with_numbers=True)
    assert named(check) == [meant.names[np.ravel(index)[0]]]
    assert words in check["differences"][0]


@pytest.mark.parametrize(("column", "change"), [("minutes", 2.0), ("positions_mm", [-3.0, 0, 0])])
def test_a_time_or_coordinate_that_the_plans_own_doses_belie_fails(
    tmp_path, meant, column, change, monkeypatch
):
    altered = mistyped(meant, "weights", 0, 1)
    rates, minutes = altered.rates(altered.peaks_mm), altered.minutes.copy()
    values = getattr(altered, column).astype(float)
    values[1] += change
    setattr(altered, column, values)
    monkeypatch.setattr(altered, "rates", lambda _: rates * (minutes / altered.minutes)[:, None])
    check = checked(tmp_path, altered, meant)
    assert check["targets"][0]["differences"]
    assert "A2" in named(check) or column != "minutes"  # A moved shot can pass for its neighbour.


def test_a_wrong_calibration_fails_and_the_page_says_so(tmp_path, meant):
    sectors, page = meant.save_sectors(tmp_path / "sectors.csv"), tmp_path / "check.html"
    done = evaluate(tmp_path, meant, sectors, "--dose-rate", 2.6, "--report", page)
    assert "would fit 2.400 Gy/min" in " ".join(done.stderr.split())
    assert all(f"Shot {name}: its rate is" in page.read_text() for name in meant.names)


def test_a_plan_without_its_sectors_or_with_a_row_missing_is_refused(tmp_path, meant):
    assert "--sectors" in evaluate(tmp_path, meant, None, status=2).stderr
    sectors = meant.save_sectors(tmp_path / "sectors.csv")
    sectors.write_text("".join(sectors.read_text().splitlines(keepends=True)[:-1]))
    assert "no row for B1" in " ".join(evaluate(tmp_path, meant, sectors, status=2).stderr.split())
