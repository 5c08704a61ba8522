"""What is typed from the report's sheet is the plan that the report describes.

The dose is rebuilt from the printed numbers alone, and judged on points of the exact shapes.
"""

import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

import isofront
from benchmarks.common import grid
from tests.client.test_limits_hold import BALL, DRAWS, SOBOL, Spheroid, direction
from tests.support.cases import ball
from tests.support.interface import STORED
from tests.support.typed import Typed, tilted_frame

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
SKULL = ball(80, (5, 10, -8), planes=20)


def rows_of(html):
    return [
        [unescape(re.sub("<.*?>", "", cell)) for cell in re.findall("<t[dh].*?>(.*?)</t[dh]>", row)]
        for row in re.findall("<tr.*?>(.*?)</tr>", html)
    ]


def typed_in(html, frame, **unit):
    """The plan that the sheet's numbers give, and the minutes that it prints beside them."""
    rows = rows_of(html.partition("Shots to type in")[2])
    shots = [row for row in rows if re.fullmatch(r"[A-Z]\d+", row[0])]
    headings = (re.match(r"([A-Z]): ([\d.]+) Gy at (\d+) %", row[0]) for row in rows)
    prescriptions = {m[1]: (float(m[2]), int(m[3])) for m in headings if m}
    assert all(re.fullmatch(r"(-?\d+\.\d ){3}\d\.\d\d", " ".join(row[1:5])) for row in shots)
    positions_mm = np.array([row[1:4] for row in shots], float)
    if frame:
        positions_mm = (positions_mm - frame.shift_mm) @ frame.rotation
    typed = Typed(
        [row[0] for row in shots],
        positions_mm,
        np.array([row[5].replace("B", "0").split() for row in shots], int),
        np.array([row[4] for row in shots], float),
        prescriptions,
        unit | {"leksell": frame},
    )
    return typed, np.array([row[-1] for row in shots], float)


def printed(html, name):
    """The last figure in the report's first row of that name."""
    return float(next(row for row in rows_of(html) if row and row[0].startswith(name))[-1])


def drawn(shapes):
    return isofront.Contours(tuple(line for shape in shapes for line in shape.outlines()))


def report_of(case, goals, tmp_path, **options):
    result = isofront.plan(case, grid(1))
    plan = isofront.solve(result, goals, move_shots=True).plan
    found = isofront.export(result, plan, "report", tmp_path / "report.html", **options)
    return (tmp_path / "report.html").read_text(), " ".join(found)


@pytest.mark.parametrize("seed", range(DRAWS))
def test_the_printed_numbers_keep_every_limit_and_give_the_reports_metrics(seed, tmp_path):
    rng = np.random.default_rng([seed, 1])
    away, radius = direction(rng), rng.uniform(3.5, 6)
    lesions = [Spheroid((0, 0, 0), radius), Spheroid(-21 * away, 3, 1.4), Spheroid(-44 * away, 2.5)]
    lesions = lesions[: 1 + seed % 3]
    nerve = Spheroid((radius + 2.5 + rng.uniform(1, 2)) * away, 2.5)
    dose_gy, fractions = int(rng.integers(12, 25)), (1, 1, 3, 5)[seed % 4]
    max_gy, mean_gy = (round(dose_gy * rng.uniform(low, low + 0.1), 1) for low in (0.33, 0.15))
    unit = {"skull": SKULL, "dose_rate_gy_per_min": round(rng.uniform(1.8, 3.4), 3)}
    unit["gamma_angle_deg"] = rng.choice([70, 90, 110])
    # The frame is the case's, or only the export's, or there is none.
    frame = None if seed % 6 == 5 else tilted_frame(rng)
    of_case, of_export = (None, frame) if seed % 2 else (frame, None)
    case = isofront.Case(
        [isofront.Target("Lesions", drawn(lesions), dose_gy)],
        [isofront.Organ("Nerve", drawn([nerve]), None)],
        **unit,
        fractions=fractions,
        leksell=of_case,
        isocentre_count=3 * len(lesions) + 2,
        dose_point_count=2500,
    ).with_protocol(require=f"Nerve max <= {max_gy} Gy, Nerve mean <= {mean_gy} Gy")
    goals = f"coverage >= 96 %, shots <= {len(lesions) + 3}"

    html, warnings = report_of(case, goals, tmp_path, leksell=of_export)

    typed, minutes = typed_in(html, frame, **unit)
    assert ("rounded, timed and checked again" in warnings) == bool(of_export)
    assert (typed.sectors == 0).any() or len(np.unique(typed.sectors)) > 1
    assert minutes == pytest.approx(typed.minutes / fractions, rel=0.002, abs=0.006)
    nerve_gy = typed.dose_gy(nerve.surface()[-20_000:]).max()
    assert nerve_gy <= max_gy
    assert typed.dose_gy(nerve.centre + BALL[:5000] * nerve.axes).mean() <= mean_gy
    assert printed(html, "Nerve max") == pytest.approx(nerve_gy, rel=0.02)
    volume_cc = sum(each.cc for each in lesions)
    covered_cc = isodose_cc = 0
    for each in lesions:
        inside_gy = typed.dose_gy(each.centre + BALL[:15_000] * each.axes)
        covered_cc += each.cc * (inside_gy >= dose_gy).mean()
        reach_mm = each.axes + 3.5
        around_gy = typed.dose_gy(each.centre + SOBOL[:32_768] * reach_mm)
        isodose_cc += 8e-3 * reach_mm.prod() * (around_gy >= dose_gy).mean()
    assert printed(html, "Coverage") == pytest.approx(covered_cc / volume_cc, abs=0.007)
    assert printed(html, "Selectivity") == pytest.approx(covered_cc / isodose_cc, abs=0.01)


def test_a_point_in_a_tilted_frame_has_its_sectors_blocked_and_its_maximum(tmp_path):
    frame = tilted_frame(np.random.default_rng(0))
    stem = Spheroid((6.0, 3, -20), 11.5)
    case = isofront.Case(
        [isofront.Target.at_point("Root", (18.03, -6.04, -20.02), 80)],
        [isofront.Organ("Brainstem", drawn([stem]), 14)],
        SKULL,
        leksell=frame,
    )
    html, _ = report_of(case, "shots <= 2", tmp_path)
    typed, minutes = typed_in(html, frame, skull=SKULL)
    assert typed.prescriptions == {"A": (80, 100)}
    assert (typed.sectors == 0).any()
    assert minutes == pytest.approx(typed.minutes, rel=0.002, abs=0.006)
    assert typed.dose_gy(stem.surface()).max() <= 14


def test_a_releases_shots_keep_their_dose_and_the_sheet_has_the_nearest_typable(tmp_path):
    result = isofront.load_result(STORED / "result-3")
    plan = next(plan for plan in result.plans if plan.shots)
    delivery = isofront.deliver(result, plan)
    assert tuple(delivery.shots) == plan.shots
    found = isofront.export(result, plan, "report", tmp_path / "report.html")
    assert any("keep their own times" in each and "That takes" in each for each in found)
    case = result.case
    unit = {"skull": case.skull, "dose_rate_gy_per_min": case.dose_rate_gy_per_min}
    unit["gamma_angle_deg"] = case.gamma_angle_deg
    typed, _ = typed_in((tmp_path / "report.html").read_text(), None, **unit)
    seconds = [shot.seconds for shot in delivery.nearest_typable.shots]
    assert sorted(60 * typed.minutes / case.fractions) == pytest.approx(sorted(seconds), rel=0.003)


def test_coordinates_outside_any_frame_and_an_odd_gamma_angle_are_warned_of(tmp_path):
    frame = tilted_frame(np.random.default_rng(1))
    case = isofront.Case([isofront.Target.at_point("Vim", (0, 0, 0), 130)], gamma_angle_deg=95)
    html, warnings = report_of(case, "", tmp_path, leksell=replace(frame, shift_mm=np.full(3, -30)))
    assert "outside any frame" in warnings
    assert "70°, 90°" in html
    assert "inferred from one GammaPlan plan" in html
