"""Cases as they occur."""

from dataclasses import replace

import numpy as np
import pytest

import isofront
from benchmarks.common import first_sample
from isofront import Case, Contours, InputError, Organ, Settings, Target, slider_grid
from isofront_planning.cases import TABLE_1, beam_data_warnings, build_anatomy
from isofront_planning.formulation import APPENDIX
from isofront_planning.geometry import inside_any, stack_up
from isofront_planning.isocentres import place_isocentres
from isofront_planning.passes import initial_patient
from tests.support.cases import ball, sphere


def middle(case):
    result = isofront.plan(case, Settings(slider_grid(1)))
    return result.plans[0].metrics, " ".join(result.summary.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLE_1)
def test_phantoms_match_table_1(name):
    case = isofront.phantom(name)
    row = TABLE_1[name]
    prepared, sample = first_sample(case)
    patient = prepared.patient
    isocentres = patient.beam_model.isocentres_mm
    anatomy = patient.anatomy
    assert (len(anatomy.lesions), len(anatomy.organs), len(isocentres)) == (
        row.targets,
        row.organs,
        row.isocentres,
    )
    assert sum(lesion.shape.volume_mm3 for lesion in anatomy.lesions) == pytest.approx(
        row.volume_mm3, rel=0.01
    )
    assert len(sample.program.points) + 8 * len(isocentres) == pytest.approx(
        row.matrix_width, rel=0.1
    )
    assert (anatomy.lesion_at(isocentres) >= 0).all()
    (warning,) = patient.warnings
    assert "assumed dose rate" in warning


def test_a_dose_rate_may_be_a_numpy_number():
    case = replace(isofront.phantom("VS01"), dose_rate_gy_per_min=np.float64(2.9))
    assert beam_data_warnings(case) == []


@pytest.mark.slow
def test_a_tiny_target_beside_a_large_one_is_treated():
    targets = [Target("Large", ball(16.84), 15), Target("Tiny", ball(1.93, (35, 0, 0)), 20)]
    metrics, _ = middle(Case(targets, isocentre_count=24, dose_point_count=5000))
    assert [s.volume_cc for s in metrics.structures] == pytest.approx([20, 0.03], rel=0.02)
    assert min(s.coverage for s in metrics.structures) > 0.95


@pytest.mark.slow
def test_thirty_metastases_in_one_structure_are_each_planned():
    centres = [28 * (np.array(i) - [1.5, 1.5, 0.5]) + [0, 0, 0.25] for i in np.ndindex(4, 4, 2)][
        :30
    ]
    outlines = tuple(outline for centre in centres for outline in sphere(3, centre, planes=8))
    metrics, warnings = middle(
        Case([Target("Mets", Contours(outlines), 20)], isocentre_count=30, dose_point_count=9000)
    )
    assert "30 separate lesions" in warnings
    assert metrics.coverage > 29 / 30
    assert metrics.structures[0].dvh_gy[100] > 15


@pytest.mark.slow
def test_a_limit_that_makes_coverage_impossible_is_named():
    organs = [Organ("Far", ball(3, (0, -25, 0)), 10), Organ("Nerve", ball(4, (7, 0, 0)), 5)]
    case = Case([Target("T", ball(6), 14)], organs, isocentre_count=8, dose_point_count=2000)
    metrics, warnings = middle(case)
    assert 0 < metrics.coverage < 0.9
    assert metrics.structure("Nerve").max_gy <= 5 * 1.01
    assert "The limit on 'Nerve' costs the most coverage." in warnings
    assert "lies inside 'Nerve'" in warnings
    assert "no skull" in warnings
    anatomy = build_anatomy(case)
    assert not inside_any(anatomy.organs[1], place_isocentres(anatomy, 60, APPENDIX)).any()


@pytest.mark.parametrize(("kept", "warns"), [(slice(0, 20), True), (slice(10, None), False)])
def test_a_cut_skull_warns_only_if_beams_enter_through_the_cut(kept, warns):
    skull = Contours(tuple(sphere(80, planes=32)[kept]))
    patient = initial_patient(Case([Target("T", ball(5), 12)], skull=skull), APPENDIX)
    assert any("cut off" in warning for warning in patient.warnings) == warns


@pytest.mark.slow
@pytest.mark.parametrize("inner_gy", [12, 18])
def test_a_target_inside_another_is_measured_whole(inner_gy):
    targets = [Target("Inner", ball(3), inner_gy), Target("Outer", ball(6), 12)]
    metrics, warnings = middle(Case(targets, isocentre_count=5, dose_point_count=1500))
    inner, outer = metrics.structures
    assert "'Outer' overlaps 'Inner'" in warnings
    assert min(inner.coverage, outer.coverage) > 0.95
    assert outer.max_gy >= inner.max_gy


def test_the_users_own_isocentres_are_kept():
    own = [[1.0, 0, 0], [-1, 0.5, 0]]
    result = isofront.plan(
        Case([Target("T", ball(4), 12)], isocentres_mm=own), Settings(slider_grid(1))
    )
    assert result.formulation.isocentres_mm.tolist() == own


MISTAKES = {
    "outside the skull": lambda: Case([Target("T", ball(5, (120, 0, 0)), 12)], skull=ball(80)),
    "is empty": lambda: Case([Target("T", Contours(()), 12)]),
    "Nothing is left of 'O'": lambda: Case([Target("T", ball(3), 12)], [Organ("O", ball(3), 12)]),
    "not Leksell coordinates": lambda: Case(
        [Target("T", ball(3), 12)], isocentres_mm=[[100, 100, 100]]
    ),
    "If you meant cGy": lambda: Target("T", ball(3), 1200),
    "positive, finite": lambda: Target("T", ball(3), float("nan")),
    "must exceed": lambda: Target("T", ball(3), 12, 11),
    "given 2 times": lambda: Case([Target("T", ball(3), 12)], [Organ("T", ball(3), 8)]),
    "Too many isocentres": lambda: Case([Target("T", ball(3), 12)], isocentre_count=10**6),
    "Too many dose points": lambda: Case([Target("T", ball(3), 12)], dose_point_count=10**9),
    "Too many targets": lambda: Case([Target(str(n), Contours(()), 12) for n in range(201)]),
    "Too many cc of target": lambda: Case([Target("T", ball(80), 12)]),
    "Too many plans": lambda: slider_grid(10**6),
    "not finite": lambda: stack_up(Contours((np.full((4, 3), np.nan),))),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(message):
    with pytest.raises(InputError, match=message):
        initial_patient(MISTAKES[message](), APPENDIX)
