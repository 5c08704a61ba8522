"""The one check, and what becomes of shots that fail it."""

from dataclasses import replace

import numpy as np
import pytest

import isofront
from benchmarks.common import grid
from isofront import InputError
from isofront.local import with_plan
from isofront_planning.cases import requirements_of
from isofront_planning.dose import Shot, scaled
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import check
from isofront_planning.shots import ShotMeter, check_timed
from tests.support.cases import ball, beside_a_brainstem, dense_points, dose_of, metastases

SHOT = Shot(0, (16, 8) * 4, 400, (0.37, -0.21, 0.55))


@pytest.fixture(scope="module")
def calculator():
    return DoseCalculator(isofront.plan(beside_a_brainstem(), grid(1)))


@pytest.mark.parametrize(
    ("typed", "figure"),
    [
        ("Cochlea mean", np.mean),
        ("Cochlea D30%", lambda doses: np.quantile(doses, 0.7)),
        ("Cochlea DC0.01cc", lambda doses: np.quantile(doses, 0.01 / 0.0447)),
        ("TV max", np.max),
    ],
)
def test_shots_hold_a_limit_itself_and_sector_times_have_half_a_per_cent(calculator, typed, figure):
    metrics = ShotMeter.of(calculator.case).metrics([SHOT])
    doses = dose_of([SHOT], dense_points(calculator, typed.split()[0])[0])

    def verdict(limit_gy, is_deliverable):
        case = calculator.case.with_protocol(require=f"{typed} <= {limit_gy:.5f}")
        return check(requirements_of(case), metrics, is_deliverable=is_deliverable)

    value = verdict(100, True).scores[0].value
    assert value == pytest.approx(figure(doses), rel=0.01)
    assert not verdict(value * 1.0005, True).faults
    assert "is broken" in verdict(value / 1.002, True).faults[0]
    assert not verdict(value / 1.002, False).faults
    assert verdict(value / 1.007, False).faults


@pytest.mark.slow
def test_a_lesion_without_a_shot_is_a_fault():
    result = isofront.plan(metastases([(0, 0, 0), (30, 0, 0)], 3, isocentre_count=2), grid(1))
    (fault,) = check_timed(ShotMeter.of(result.case), [SHOT]).verdict.faults
    assert fault.endswith("of 'Mets' gets no shot")


@pytest.mark.slow
def test_stored_shots_that_break_a_limit_are_not_exported(tmp_path):
    case = beside_a_brainstem().with_protocol(require="Cochlea mean <= 3 Gy")
    result = isofront.plan(case, grid(1))
    plan = isofront.solve(result, "coverage >= 95 %, shots <= 2").plan
    result = with_plan(result, replace(plan, shots=tuple(scaled(plan.shots, 3))))
    with pytest.raises(InputError, match="Cochlea mean ≤ 3 Gy is broken"):
        isofront.export(result, result.plan(1), "shots", tmp_path / "shots.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_refusal_names_the_limit_and_a_number_of_shots_that_does():
    organs = [isofront.Organ("Nerve", ball(2, (0, 7, 0)), None)]
    case = metastases([(0, 0, 0), (30, 0, 0)], 3, organs=organs, isocentre_count=4)
    result = isofront.plan(case.with_protocol(require="Nerve mean <= 4 Gy"), grid(1))
    with pytest.raises(InputError, match=r"need at least as many shots, and not 1\. 2 shots would"):
        isofront.deliver(result, result.plans[0], max_shots=1)
    assert len(isofront.deliver(result, result.plans[0], max_shots=2).shots) == 2
    tight = replace(result, case=case.with_protocol(require="Nerve mean <= 0.0001 Gy"))
    with pytest.raises(InputError, match=r"Nerve mean ≤ 0\.0001 Gy is broken"):
        isofront.deliver(tight, tight.plans[0], max_shots=2)


@pytest.mark.slow
def test_the_library_warns_of_what_few_shots_cost(small_result, tmp_path):
    with pytest.warns(UserWarning, match=r"The limit of 1 shot\(s\) has a cost"):
        found = isofront.export(
            small_result, small_result.plan(2), "dvh", tmp_path / "a", max_shots=1
        )
    assert "has a cost" in found[0]
    assert "assumed dose rate" in found[-1]
