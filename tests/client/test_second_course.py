"""Limits in EQD2 hold for the sum of all courses, as the exported doses show it.

The sums here are made apart from the product: with pydicom, SciPy and ITK's own transform. Set
ISOFRONT_DRAWS to run more cases than CI does.
"""

import json
import shutil
from contextlib import chdir

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from playwright.sync_api import expect

import isofront
from benchmarks.navigator import serving
from isofront.cli.placement import MachinePlanner
from isofront.navigator.start.page import StartPage
from tests.client.test_limits_hold import DRAWS, Spheroid, direction, read_back
from tests.support.browser import drop_on, opened
from tests.support.cases import rtstruct, save, sphere
from tests.support.doses import rtdose, save_rtplan
from tests.support.images import CENTRE, ball_series, save_series
from tests.support.manual import blocks, commands
from tests.support.processes import inspected, invoke
from tests.support.registrations import BACK, earlier_dose, moved, usual_registration

PAGE = "retreatment.md"


def eqd2(dose_gy, fractions, alpha_beta):
    return dose_gy * (dose_gy / fractions + alpha_beta) / (2 + alpha_beta)


def hill(centre, peak_gy, width_mm):
    return lambda at: peak_gy * np.exp(-((at - centre) ** 2).sum(axis=1) / width_mm**2)


@pytest.fixture
def even(tmp_path):
    """Flags for a lesion beside a nerve, all of which has had 20 Gy."""
    save(rtstruct([("Met", sphere(3)), ("Nerve", sphere(2, (0, 8, 0)))]), tmp_path / "rs.dcm")
    save(rtdose(lambda at: np.full(len(at), 20.0), [-20, 0, 20], step=5), tmp_path / "rd.dcm")
    course = "--prior", tmp_path / "rd.dcm", "--prior-fractions", 5, "--alpha-beta", "Nerve=2"
    return tmp_path / "rs.dcm", "--target", "Met=20", *course


def test_what_is_left_is_that_of_the_formula(even):
    _, warnings = inspected(*even, "--prior-recovery", 0.25, "--require", "Nerve max <= 60 Gy EQD2")
    assert "up to 20 Gy counts in 'Nerve', or 22.5 Gy of EQD2" in warnings
    assert "may give it 11.29 Gy" in warnings
    assert "in lesion 1 of 'Met'. Check whether that was treated already" in warnings
    # A limit in plain grays is still of the plain sum, whatever has recovered.
    plain = "--prior-recovery", 0.25, "--prior-factor", 0.5, "--oar", "Nerve=14"
    assert "may give it 4.00 Gy" in inspected(*even, *plain)[1]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--require", "Nerve mean EQD2 <= 50"), "but not its mean"),
        (("--require", "Nerve max EQD2 <= 30"), "used up the limit"),
        (("--require", "Met max EQD2 <= 300"), "Only an organ has one"),
        (("--prior-recovery", 25), "from 0 to 1"),
        (("--alpha-beta", "Met=10"), "is a target"),
        (("--prior-fractions", 0), "1 to 100 fractions"),
    ],
)
def test_what_cannot_be_summed_is_refused(even, tmp_path, flags, cause):
    assert cause in invoke("plan", *even, *flags, "--out", tmp_path / "out", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(DRAWS))
def test_an_independent_sum_keeps_a_limit_and_comes_near_it(seed, tmp_path):
    rng = np.random.default_rng([34, seed])
    target, side = Spheroid((0, 0, 0), rng.uniform(4, 6)), direction(rng)
    organ = Spheroid(side * (target.axes[0] + 4 + rng.uniform(0.7, 1.5)), 4)
    source = save(rtstruct([("TV", target.outlines()), ("O", organ.outlines())]), tmp_path / "rs")
    ratio, fractions = round(rng.uniform(2, 4), 1), int(rng.choice([1, 3, 5]))
    prescribed_gy = {1: 18, 3: 27, 5: 30}[fractions]
    sitk.WriteTransform(BACK, tmp_path / "t.tfm")
    courses, flags = [], []
    for number in range(rng.integers(1, 3)):
        given = hill(organ.centre + 9 * direction(rng), rng.uniform(8, 25), rng.uniform(10, 20))
        path = earlier_dose(given, tmp_path / f"rd{number}.dcm", organ.centre)
        count, recovery = int(rng.choice([1, 3, 10])), round(rng.uniform(0, 0.5), 2)
        courses.append((read_back(path), count, recovery))
        flags += ["--prior", path, "--registration", tmp_path / "t.tfm"]
        flags += ["--prior-fractions", count, "--prior-recovery", recovery]

    def summed(today):
        def at(points):
            before = [(1 - r) * eqd2(dose(moved(BACK, points)), n, ratio) for dose, n, r in courses]
            return eqd2(today(points), fractions, ratio) + sum(before)

        return at

    # The limit leaves the organ so little that a plan which covers the target must use it all.
    metric = ["max", "D0.035cc", "max", "D10%"][seed % 4]
    allowed_gy = prescribed_gy * rng.uniform(0.15, 0.22)
    used_gy = organ.figure(summed(lambda at: np.zeros(len(at))), metric)
    full_gy = organ.figure(summed(lambda at: np.full(len(at), allowed_gy)), metric)
    limit_gy = round(max(full_gy, 1.08 * used_gy), 1)  # One that is nearly used up is refused.
    asked = "--target", f"TV={prescribed_gy}", "--fractions", fractions, f"--alpha-beta=O={ratio}"
    asked += "--require", f"O {metric} EQD2 <= {limit_gy} Gy"
    invoke("plan", source, *asked, *flags, "--front", 2, "--out", out := tmp_path / "result")
    invoke("solve", out, "coverage >= 99 %, shots <= 8", status=None)
    for form in ("rtdose", "eqd2"):
        invoke("export", out, "--plan", 2, "--format", form, "--out", tmp_path / form)
    found_gy = organ.figure(summed(read_back(tmp_path / "rtdose")), metric)
    # A Dx keeps 2 % in hand, and one typed step of the isodose moves an EQD2 by up to 3 %.
    assert (0.97 if metric == "max" else 0.95) * limit_gy <= found_gy <= limit_gy
    assert organ.figure(read_back(tmp_path / "eqd2"), metric) == pytest.approx(found_gy, rel=0.01)
    result = isofront.load_result(out)
    goal = f"O {metric} EQD2 <= {1.001 * limit_gy} Gy"
    assert sorted(isofront.select(result.plans, goal).plan_ids) == [0, 1, 2]


@pytest.mark.slow
def test_the_manual_takes_a_patient_through_two_courses(tmp_path):
    (tmp_path / "year-later.tfm").write_text(*blocks(PAGE, "tfm"))
    with chdir(tmp_path):
        *_, looked, planned, _, _ = (invoke(*each) for each in commands(PAGE))
        invoke("export", "first", "--plan", 3, "--format", "rtdose", "--out", "first.dcm")
        for form in ("rtdose", "sum"):
            invoke("export", "second", "--plan", 3, "--format", form, "--out", form)
        refusal = invoke("export", "first", "--plan", 3, "--format=sum", "--out=x", status=2)
    assert "no earlier dose" in refusal.stderr
    for said in ("Today's course may give it", "treated already", "Plan 3 of first"):
        assert said in looked.stderr
        assert said in planned.stderr
    assert planned.stderr.count("treated already") == 1
    report = (tmp_path / "second.html").read_text(encoding="utf-8")
    for stated in ("All courses together", "10 % of it", "year-later.tfm", "Earlier dose 1</b>"):
        assert stated in report

    back = sitk.ReadTransform(tmp_path / "year-later.tfm")
    case = isofront.load_result(tmp_path / "second").case
    (stem,) = (organ for organ in case.organs if organ.name == "Brainstem")
    points = np.vstack(stem.contours.outlines_mm)
    points = points[
        np.linalg.norm(points - case.targets[0].contours.outlines_mm[0][0], axis=1) < 18
    ]
    before_gy = read_back(tmp_path / "first.dcm")(moved(back, points))
    today_gy = read_back(tmp_path / "rtdose")(points)
    assert read_back(tmp_path / "sum")(points) == pytest.approx(before_gy + today_gy, rel=0.01)
    total_gy = 0.9 * eqd2(before_gy, 3, 2.5) + eqd2(today_gy, 1, 2.5)
    assert total_gy.max() <= 70
    assert read_back(tmp_path / "both.dcm")(points) == pytest.approx(total_gy, rel=0.03)
    both = pydicom.dcmread(tmp_path / "both.dcm")
    assert [plan.NumberOfFractionsIncluded for plan in both.PlanOverviewSequence] == [1, 3]
    # Our own dose states its fractions, and a sum in EQD2 is not converted again.
    again = "phantom:VS01", {"Tumour": 12}, {"Brainstem": 200, "Cochlea": 200}
    assert isofront.read_case(*again, prior=tmp_path / "first.dcm").prior.fractions == 3
    with pytest.raises(isofront.InputError, match="a second time"):
        isofront.read_case(*again, prior=tmp_path / "both.dcm", alpha_beta={"Brainstem": 2})
    with pytest.raises(isofront.InputError, match=r"Say which plan.*second:5"):
        isofront.read_case(*again, prior=tmp_path / "second")


def test_the_page_plans_a_second_course_from_two_exports_and_a_registration(browser, tmp_path):
    nerve, treated = Spheroid(CENTRE + np.array([0, 8, 0]), 2.5), CENTRE + np.array([6, 14, 0])
    for name in ("today", "before"):
        (tmp_path / name).mkdir()
    drawn = [("Met", sphere(4, CENTRE)), ("Nerve", nerve.outlines())]
    save(rtstruct(drawn), tmp_path / "today/rs.dcm")
    save_series(tmp_path / "today", "mr", ball_series(32))
    before = hill(treated, 30, 9)
    earlier_dose(before, tmp_path / "before/rd.dcm", treated)
    save_rtplan(tmp_path / "before/rp.dcm", [10], fractions=3, prescription_gy=21)
    for name in ("today", "before"):
        shutil.make_archive(tmp_path / name, "zip", tmp_path / name)
    start = StartPage(tmp_path / "results", MachinePlanner())
    with serving(start) as server, opened(browser, server.url, height=768) as page:
        expect(page.locator("#limit")).to_contain_text("2 GiB")
        drop_on(page, tmp_path / "today.zip")
        page.get_by_label("Role of Met").select_option("target")
        page.get_by_label("Dose of Met").fill("20")
        page.get_by_label("Role of Nerve").select_option("organ")
        page.get_by_label("Dose rate").fill("3")
        page.set_input_files("#earlier-files", tmp_path / "before.zip")
        expect(page.locator("#problem")).to_contain_text("another frame of reference")
        page.set_input_files("#courses .registration", usual_registration(tmp_path / "reg.dcm"))
        expect(page.locator("#views .earlier").first).to_be_attached()
        page.get_by_label("Recovered % of before.zip").fill("20")
        page.get_by_label("α/β of Nerve").fill("2")
        page.fill("[name=require]", "Nerve max EQD2 <= 40 Gy")
        page.fill("[name=front]", "2")
        expect(page.locator("#warnings")).to_contain_text("in 3 fraction(s), 20 % of it")
        expect(page.locator("#command")).to_contain_text(
            "--prior before.zip --registration reg.dcm --prior-recovery 0.2"
        )
        page.click("#plan")
        expect(page.locator("#status")).to_contain_text("4 plans,", timeout=240_000)
        expect(page.locator("#scores tr", has_text="EQD2 ≤ 40")).to_contain_text("met")
        expect(page.locator("#levels")).to_contain_text("earlier, 21 and 10.5 Gy")
        page.click("#earlier")
        expect(page.locator("#views .earlier")).to_have_count(6)
        row = page.locator("#metrics tr", has_text="Nerve max EQD2")
        shown_gy = float(row.locator("td").nth(1).inner_text())
        page.click("#deliver")
        with page.expect_download(timeout=120_000) as download:
            page.click("[data-format=rtdose]")
        download.value.save_as(tmp_path / "dose.dcm")
        expect(page.locator("[data-format=eqd2]")).to_be_visible()
        page.keyboard.press("Escape")
        page.click("#revise")
        expect(page.get_by_label("α/β of Nerve")).to_have_value("2")
        expect(page.locator("#warnings")).to_contain_text("20 % of it")
    today = read_back(tmp_path / "dose.dcm")
    total_gy = nerve.figure(lambda at: eqd2(today(at), 1, 2) + 0.8 * eqd2(before(at), 3, 2), "max")
    assert total_gy <= 40
    assert total_gy == pytest.approx(shown_gy, rel=0.02)


@pytest.mark.slow
def test_another_programs_dose_is_scored_in_eqd2_too(even, tmp_path):
    theirs = save(rtdose(lambda at: np.full(len(at), 6.0), [-20, 0, 20], step=5), tmp_path / "new")
    asked = "--require", "Nerve D50% EQD2 <= 41 Gy", "--json"
    found = json.loads(invoke("evaluate", theirs, "--structures", *even, *asked).stdout)
    assert found["max_eqd2_gy:Nerve"] == pytest.approx(30 + 12, rel=1e-3)
    assert [(goal["value"], goal["met"]) for goal in found["goals"]] == [
        (pytest.approx(42, rel=1e-3), False)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("roles", "metric", "limit"),
    [
        (("--define", "Root = point 0 0 0", "--point", "Root=80"), "max", "45 Gy"),
        (("--target", "Mets=20"), "max", "36 Gy"),
        (("--target", "Mets=20"), "V34Gy", "0.004 cc"),
    ],
)
def test_points_and_many_lesions_keep_a_limit_in_eqd2(even, tmp_path, roles, metric, limit):
    nerve = Spheroid((0, 7.5, 0), 2)
    places = [(0, 0, 0), (30, 0, 0), (-30, 0, 5), (0, -30, 10), (0, 35, -10), (25, -25, -15)]
    lesions = [outline for at in places for outline in sphere(3, at)]
    source = save(rtstruct([("Mets", lesions), ("Nerve", nerve.outlines())]), tmp_path / "rs.dcm")
    asked = *roles, *even[3:], "--require", f"Nerve {metric} EQD2 <= {limit}", "--front", 1
    invoke("plan", source, *asked, "--deliverable", "--out", tmp_path / "result")
    invoke("export", tmp_path / "result", "--plan", 1, "--format=rtdose", "--out", tmp_path / "d")
    today = read_back(tmp_path / "d")
    assert nerve.figure(lambda at: 30 + eqd2(today(at), 1, 2), metric) <= float(limit.split()[0])
    assert nerve.figure(today, "max") > 1
