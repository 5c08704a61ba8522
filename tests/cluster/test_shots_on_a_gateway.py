"""Shots that move, over gRPC."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import isofront
from isofront_planning.cases import PriorDose, sum_of
from isofront_planning.dose import VoxelDose
from isofront_planning.evaluation import DoseCalculator
from tests.support.cases import beside_a_brainstem
from tests.support.doses import integrated_bed_gy
from tests.support.processes import Gateway
from tests.support.typed import tilted_frame


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("one"), "--workers", 1) as running:
        yield running


def even(dose_gy, factor):
    affine = np.diag([100.0, 100, 1, 1])
    affine[:2, 3] = -50
    return PriorDose(VoxelDose(np.full((2, 2, 2), dose_gy), affine, np.array([-50.0, 50])), factor)


def test_the_list_is_streamed_and_stored_and_released_callers_keep_their_isocentres(gateway):
    case = beside_a_brainstem(
        prior=sum_of([even(1.0, 1), even(2.0, 0.25)]), dose_rate_date=date(2026, 1, 5)
    )
    case = case.with_protocol(require="Cochlea mean <= 5 Gy")
    with gateway.client() as client:
        job_id = client.submit(case, isofront.Settings(isofront.slider_grid(1))).job_id
        result = isofront.Result.collect(*client.input(job_id), client.watch(job_id))
        listed = list(client.list_shots(job_id, 0, max_shots=3))
        again = client.deliver(job_id, 0, max_shots=2, move_shots=True)
        moved = client.solve(job_id, "coverage >= 95 %, shots <= 2", move_shots=True)
        fetched = client.deliver(job_id, moved.plan_id)
        fixed = client.solve(job_id, "coverage >= 95 %, shots <= 2")
    assert result.case.dose_rate_date == case.dose_rate_date
    assert [len(each.shots) for each in listed] == [1, 2, 3]
    assert again.shots == listed[1].shots
    # A search here may end at other shots, so the gateway's own are measured again.
    here = DoseCalculator(result).shot_meter.metrics(listed[0].shots)
    assert here.paddick == pytest.approx(listed[0].after.paddick, abs=0.001)
    cochlea = listed[-1].after.structure("Cochlea")
    assert cochlea.mean_with_prior_gy == pytest.approx(cochlea.mean_gy + 1.5, abs=1e-3)
    assert cochlea.mean_with_prior_gy <= 5
    isocentres_mm = result.formulation.isocentres_mm
    assert tuple(fetched.shots) == moved.plan.shots
    assert all(shot.isocentre >= len(isocentres_mm) for shot in fetched.shots)
    assert all(s.position_mm == tuple(isocentres_mm[s.isocentre]) for s in fixed.plan.shots)


def test_a_point_is_planned_with_its_set_up_error_and_bed(gateway):
    case = replace(
        beside_a_brainstem(),
        targets=[isofront.Target.at_point("Root", (-3, 0, 0), 80, collimator_mm=8)],
        setup_error_mm=1,
        repair_model=isofront.RepairModel(alpha_beta_gy=3),
    )
    with gateway.client() as client:
        job_id = client.submit(case, isofront.Settings(front=3)).job_id
        result = isofront.Result.collect(*client.input(job_id), client.watch(job_id))
        listed = list(client.list_shots(job_id, 1))
        solved = client.solve(job_id, "shots <= 1")
        found = client.deliver(job_id, solved.plan_id, with_setup_error=True, with_bed=True)
    assert [shot.collimators_mm for shot in found.shots] == [(8,) * 8]
    assert (
        listed[-1].after.structure("Brainstem").max_gy < found.after.structure("Brainstem").max_gy
    )
    assert found.after.isodose_50_cc == pytest.approx(solved.plan.metrics.isodose_50_cc)
    here = isofront.setup_error(result, found)
    assert found.setup_error.distance_mm == 1
    assert found.setup_error.organs[1].worst == pytest.approx(here.organs[1].worst)
    minutes = found.after.beam_on_min
    expected_gy = integrated_bed_gy([80], [minutes], 1, case.repair_model)
    assert found.bed.structures[0].max_gy == pytest.approx(expected_gy, rel=1e-3)


def test_own_shots_are_checked_stored_improved_and_typed_in_a_frame(gateway):
    frame, other = (tilted_frame(np.random.default_rng(seed)) for seed in (0, 1))
    case = beside_a_brainstem(leksell=frame).with_protocol(require="Cochlea mean <= 5 Gy")
    start = isofront.check_shots(case, [isofront.Shot(0, (8,) * 8, 500, (0, 0, 0))])
    edited = start.move_shot(1, (-1, 0, 0)).add_shot((4, 0, 0), 16, 0.9)
    with gateway.client() as client:
        job_id = client.submit(case, isofront.Settings(isofront.slider_grid(1))).job_id
        list(client.watch(job_id))
        stored = client.check_shots(job_id, edited.shot_set, store=True)
        with pytest.raises(isofront.ServiceError, match="cannot be delivered"):
            client.deliver(job_id, stored.plan_id)
        goals = "coverage >= 95 %, shots <= 4"
        mended = client.solve(job_id, goals, move_shots=True, start=stored.plan_id, locked=["A1"])
        retyped = client.deliver(job_id, mended.plan_id, leksell=other)
    assert stored.plan.shot_set == edited.shot_set
    assert list(stored.plan.faults) == edited.faults != []
    assert not mended.plan.faults
    assert edited.shot_set.shots[0] in mended.plan.shot_set.shots
    assert mended.plan.shot_set.is_typable(frame)
    assert retyped.shot_set.is_typable(other)
    assert retyped.after.structure("Cochlea").mean_gy <= 5


def test_a_deliverable_front_is_streamed_and_a_repeated_solve_gets_the_same_plan(gateway):
    settings = isofront.Settings(front=3, deliverable=True)
    with gateway.client() as client:
        job_id = client.submit(beside_a_brainstem(), settings).job_id
        events = list(client.watch(job_id))
        result = isofront.Result.collect(*client.input(job_id), events)
        delivered = client.deliver(job_id, 3)
        first, again = (client.solve(job_id, "shots <= 2", move_shots=True) for _ in range(2))
    assert [bool(plan.shots) for plan in result.plans] == [False] * 3 + [True] * 3
    assert delivered.shot_set == result.plan(3).shot_set
    assert isinstance(events[-1], isofront.Summary)
    assert first.plan.shots == again.plan.shots
    assert first.plan_id == again.plan_id == 6
