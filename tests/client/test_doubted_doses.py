"""Another program's dose is not taken on trust."""

import json

import numpy as np
import pydicom
import pytest

from tests.support.cases import item, rtstruct, save, sphere
from tests.support.doses import rtdose, save_rtplan
from tests.support.processes import invoke

HEIGHTS = np.arange(-16, 16.1, 0.5)


def falling(at, centre=(0, 0, 0)):
    """20 Gy at 5 mm, 10 Gy at 10 mm, and 40 Gy in the middle."""
    return 100 / np.maximum(np.linalg.norm(at - centre, axis=1), 2.5)


@pytest.fixture
def folder(tmp_path):
    drawn = [("TV", sphere(4.5)), ("Brain", sphere(40)), ("Nerve", sphere(2, (10, 0, 0)))]
    drawn.append(("Stem", sphere(12, (0, 20, 0))))
    save(rtstruct(drawn), tmp_path / "rs.dcm")
    return tmp_path


def scored(folder, *flags, target="TV=20", dose=None):
    done = invoke(
        "evaluate", dose or folder, "--structures", folder, "--target", target, *flags, "--json"
    )
    found = json.loads(done.stdout)
    return found | {"warnings": " ".join(found["warnings"])}


def of_beam(number, share):
    dose = rtdose(lambda at: share * falling(at), HEIGHTS, 16)
    dose.DoseSummationType = "BEAM"
    group = item(ReferencedBeamSequence=[item(ReferencedBeamNumber=number)])
    dose.ReferencedRTPlanSequence[0].ReferencedFractionGroupSequence = [group]
    return dose


def test_the_doses_of_beams_are_added_once(folder):
    save(of_beam(1, 0.5), folder / "1.dcm")
    save(of_beam(2, 0.5), folder / "2.dcm")
    found = scored(folder)
    assert found["max_gy:TV"] == pytest.approx(40, rel=1e-3)
    assert found["rtog_homogeneity"] == pytest.approx(2, rel=1e-3)
    assert found["rtog_conformity"] == pytest.approx((5 / 4.5) ** 3, rel=0.02)
    save_rtplan(folder / "rp.dcm", [1, 1, 1])
    assert "has 3 beams" in scored(folder)["warnings"]
    save(rtdose(falling, HEIGHTS, 16), folder / "whole.dcm")
    assert scored(folder)["max_gy:TV"] == pytest.approx(40, rel=1e-3)


def test_a_plan_for_other_fractions_doses_or_structures_is_warned_of(folder):
    save(rtdose(falling, HEIGHTS, 16), folder / "rd.dcm")
    plan = pydicom.dcmread(save_rtplan(folder / "rp.dcm", [4]))
    plan.FractionGroupSequence[0].NumberOfFractionsPlanned = 3
    plan.DoseReferenceSequence = [item(TargetPrescriptionDose=20)]
    plan.ReferencedStructureSetSequence = [item(ReferencedSOPInstanceUID="2.25.1")]
    save(plan, folder / "rp.dcm")
    assert not scored(folder, "--fractions", 3)["warnings"]
    plan.ReferencedStructureSetSequence[0].ReferencedSOPInstanceUID = "2.25.99"
    save(plan, folder / "rp.dcm")
    warnings = scored(folder, target="TV=24")["warnings"]
    for text in ("3 fraction(s)", "prescribes 20 Gy", "another structure set"):
        assert text in warnings


def test_what_the_grid_settles_is_judged_and_nothing_else(folder):
    save(rtdose(falling, HEIGHTS, 16), folder / "rd.dcm")
    limits = ["Brain V10Gy <= 5 cc", "Brain mean <= 20 Gy", "Brain V3Gy <= 90 cc"]
    limits += ["Stem max <= 11 Gy"]
    found = scored(folder, *(f"--require={limit}" for limit in limits))
    volume, mean, low_volume, peak = found["goals"]
    assert volume["value"] == pytest.approx(4 / 3 * np.pi * (1 - 0.45**3), rel=0.05)
    assert volume["met"]
    assert [(each["value"], each["met"]) for each in (mean, low_volume)] == 2 * [(None, False)]
    assert (peak["value"], peak["met"]) == (pytest.approx(100 / 8, rel=0.02), False)


def test_a_coarse_grid_is_warned_of(folder):
    save(rtdose(falling, np.arange(-18, 19, 3), 18, step=3), folder / "rd.dcm")
    assert "3 mm is coarse" in scored(folder)["warnings"]


@pytest.mark.parametrize("norm", [np.inf, 2])
def test_zeros_past_a_cut_meet_no_limit(folder, norm):
    def cut(at):
        return falling(at) * (np.linalg.norm(at, norm, axis=1) < 7)

    save(rtdose(cut, HEIGHTS, 16), folder / "rd.dcm")
    found = scored(folder, "--require", "Nerve max <= 8 Gy")
    assert "is cut off" in found["warnings"]
    assert (found["goals"][0]["value"], found["goals"][0]["met"]) == (None, False)
    assert found["coverage"] == pytest.approx(1)


def test_ions_and_sums_have_no_time(folder):
    dose = rtdose(falling, HEIGHTS, 16)
    save(dose, folder / "rd.dcm")
    plan = pydicom.dcmread(save_rtplan(folder / "rp.dcm", [60, 70]))
    assert scored(folder)["beam_on_min"] == 130
    dose.DoseSummationType = "MULTI_PLAN"
    assert scored(folder, dose=save(dose, folder / "sum.dcm"))["beam_on_min"] is None
    del plan.BeamSequence
    plan.IonBeamSequence = [item(PrimaryDosimeterUnit="MU")]
    save(plan, folder / "rp.dcm")
    assert scored(folder, dose=folder / "rd.dcm")["beam_on_min"] is None


def test_an_earlier_dose_that_the_sum_holds_is_warned_of(folder):
    def earlier(at):
        return falling(at, (-11, 0, 0))

    prior = save(rtdose(earlier, HEIGHTS, 16), folder / "earlier.dcm")
    both = save(rtdose(lambda at: falling(at) + earlier(at), HEIGHTS, 16), folder / "sum.dcm")
    alone = save(rtdose(falling, HEIGHTS, 16), folder / "alone.dcm")
    assert "twice" in scored(folder, "--prior", prior, dose=both)["warnings"]
    assert "twice" not in scored(folder, "--prior", prior, dose=alone)["warnings"]


def test_v12_leaves_out_the_air(tmp_path):
    drawn = [("TV", sphere(4.5)), ("Skull", sphere(80, (0, -75, 0), planes=80))]
    save(rtstruct(drawn), tmp_path / "rs.dcm")
    save(rtdose(falling, HEIGHTS, 16), tmp_path / "rd.dcm")
    r, big, apart = 100 / 12, 80, 75
    lens = (big + r - apart) ** 2 * (apart**2 + 2 * apart * (r + big) - 3 * (big - r) ** 2)
    found = scored(tmp_path)
    assert found["v12_cc"] == pytest.approx(np.pi * lens / (12 * apart) / 1000, rel=0.02)
