"""Several earlier treatments, and the figures that include them."""

import json

import numpy as np
import pytest

import isofront
from isofront import InputError
from isofront_planning.evaluation import DoseCalculator
from tests.support.cases import dense_points, dose_of, rtstruct, save, sphere
from tests.support.doses import rtdose
from tests.support.processes import invoke

STEM = np.array([0, 9, 0])
SMALL = "--target", "Met=16", "--grid", 1


def bump(centre, peak_gy, width_mm):
    return lambda at: peak_gy * np.exp(-((at - centre) ** 2).sum(axis=1) / (2 * width_mm**2))


def saved(path, dose_at, centre=(0, 0, 0), half_width=30, step=1.0):
    heights = np.arange(-half_width, half_width + 0.1, step)
    return save(rtdose(dose_at, heights, half_width, step, centre=centre), path)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("priors")
    save(rtstruct([("Met", sphere(4)), ("Stem", sphere(4, STEM))]), folder / "rs.dcm")
    saved(folder / "near.dcm", bump(STEM, 8, 10))
    saved(folder / "far.dcm", bump(STEM + 10, 4, 20))
    return folder


@pytest.mark.slow
def test_doses_add_each_with_its_own_factor_and_the_sum_is_what_is_shown(files, tmp_path):
    priors = "--prior", files / "near.dcm", "--prior-factor", 0.5, "--prior", files / "far.dcm"
    limits = "--oar", "Stem=13", "--require", "Stem D0.035cc <= 11 Gy"
    invoke("plan", files / "rs.dcm", *SMALL, *limits, *priors, "--out", out := tmp_path / "r")
    goals = (
        "shots <= 2, coverage >= 80 %, Stem max <= 13, Stem mean <= 9, Stem D50% with prior <= 20"
    )
    scores = json.loads(invoke("solve", out, goals, "--json").stdout)["goals"]
    result = isofront.load_result(out)
    points = dense_points(DoseCalculator(result), "Stem")[0]
    today = dose_of(result.plan(1).shots, points)
    total = today + bump(STEM, 4, 10)(points) + bump(STEM + 10, 4, 20)(points)
    hottest = np.quantile(total, 1 - 0.035 / 0.268)
    assert [score["with_prior"] for score in scores] == [None, None, True, False, True, True]
    expected = [today.mean(), np.median(total), hottest]
    assert [score["value"] for score in scores[3:]] == pytest.approx(expected, rel=0.01)
    assert total.max() <= scores[2]["value"] <= 13
    assert hottest <= 11
    invoke("export", out, "--plan", 1, "--format", "report", "--out", tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text()
    assert "(without prior)" in report
    assert "(required, with prior)" in report


def test_one_factor_for_two_doses_is_refused(files, tmp_path):
    priors = "--prior", files / "near.dcm", "--prior", files / "far.dcm", "--prior-factor", 0.5
    done = invoke("plan", files / "rs.dcm", *SMALL, *priors, "--out", tmp_path / "r", status=2)
    assert "Give each dose its own" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("distance_mm", [45, 60, 90])
def test_v12_with_prior_gains_a_spot_wherever_it_lies(files, tmp_path, distance_mm):
    centre = np.array([distance_mm, 0, 0])
    spot = saved(tmp_path / "spot.dcm", bump(centre, 24, 6.6), centre, 20, 0.8)
    case = isofront.read_case(files / "rs.dcm", {"Met": 16}, prior=spot)
    metrics = isofront.plan(case, isofront.Settings(isofront.slider_grid(1))).plans[0].metrics
    spot_cc = 4 / 3 * np.pi * (6.6 * np.sqrt(2 * np.log(2))) ** 3 / 1000
    assert metrics.v12_with_prior_cc - metrics.v12_cc == pytest.approx(spot_cc, abs=0.12)


def test_noise_under_zero_is_no_dose_and_a_difference_is_refused(files, tmp_path):
    def signed(offset):
        dataset = rtdose(bump(STEM, 8, 5), np.arange(-30, 31.0), 30, 1.0)
        dataset.PixelRepresentation = 1
        dataset.PixelData = (
            (np.frombuffer(dataset.PixelData, "<u2") // 4 - offset).astype("<i2").tobytes()
        )
        return isofront.read_case(
            files / "rs.dcm", {"Met": 16}, prior=save(dataset, tmp_path / "d.dcm")
        )

    assert signed(5).prior.dose.dose_gy.min() == 0
    with pytest.raises(InputError, match="a difference between doses"):
        signed(4000)


@pytest.mark.slow
def test_another_flag_that_is_given_twice_is_warned_of(files, tmp_path):
    done = invoke("plan", files / "rs.dcm", "--grid", 5, *SMALL, "--out", tmp_path / "r")
    assert "--grid is given 2 times. The last one counts." in done.stderr
    assert len(isofront.load_result(tmp_path / "r").plans) == 1
