"""A set of shots needs only a case, and each edit of it is timed and checked."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import isofront
from isofront import InputError, Prescription, ShotSet, TypedShot
from tests.support.cases import two_target_case
from tests.support.typed import Typed

FIRST = ShotSet([TypedShot("A", 1, (0, 0, 0), (8,) * 8, 1)], [Prescription("A", 1, 18, 50)])


@pytest.fixture(scope="module")
def plan():
    return isofront.check_shots(two_target_case(), FIRST).add_shot((35, 0, 0), 8)


def own_seconds(shot_set):
    doses = [(each.dose_gy, each.isodose_percent) for each in shot_set.prescriptions]
    typed = Typed(
        shot_set.names,
        shot_set.positions_mm,
        np.array([shot.collimators_mm for shot in shot_set.shots]),
        np.array([shot.weight for shot in shot_set.shots]),
        dict(zip(shot_set.letters, doses, strict=True)),
        {},
    )
    return 60 * typed.minutes


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_edits_have_the_times_that_their_numbers_give(plan, seed):
    rng = np.random.default_rng(seed)
    edited = plan
    for _ in range(3):
        sectors = [4, *rng.choice([0, 4, 8, 16], 7)]
        edited = edited.add_shot(rng.uniform(-4, 4, 3), sectors, rng.integers(20, 100) / 100)
    edited = edited.move_shot("A1", (1.04, -2, 0)).change_shot(2, collimators_mm=4, weight=0.6)
    edited = edited.delete_shot("a3").set_isodose("B", 62)
    assert edited.shot_set.names == ["A1", "A2", "A3", "B1"]
    assert edited.shots[0].position_mm == (1, -2, 0)
    assert [s.seconds for s in edited.shots] == pytest.approx(own_seconds(edited.shot_set), 1e-3)
    assert edited.metrics.structure("B").max_gy == pytest.approx(15 / 0.62, 1e-3)
    assert plan.shot_set.names == ["A1", "B1"]


@pytest.mark.slow
def test_each_edit_is_checked(plan):
    assert not plan.faults
    assert "Nerve maximum ≤ 8 Gy is broken" in plan.move_shot("A1", (0, 5, 0)).faults[0]
    assert "gets no shot" in plan.delete_shot("B1").faults[0]
    assert "the machine's minimum is 5.5 s" in plan.add_shot((1, 1, 1), 4, 0.002).faults[0]
    assert "from any lesion" in plan.add_shot((0, -14, 0), 4, 0.1).warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda plan: plan.delete_shot("A2"), "no shot 'A2'"),
        (lambda plan: plan.change_shot(1, collimators_mm=0), "all are blocked"),
        (lambda plan: plan.change_shot(1, weight=float("nan")), "A weight is over 0"),
        (lambda plan: plan.set_isodose("A", 0.5), "such as 50"),
        (lambda plan: plan.set_isodose("C", 50), "No lesion has the letter"),
        (lambda plan: plan.delete_shot(1).delete_shot(1), "at least one shot"),
    ],
)
def test_an_edit_that_cannot_be_typed_is_refused(plan, edit, cause):
    with pytest.raises(InputError, match=cause):
        edit(plan)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=60))
def test_every_shot_has_a_name_of_its_own_that_finds_it(lesions):
    shots = [replace(FIRST.shots[0], lesion=lesion) for lesion in lesions]
    shot_set = ShotSet(shots, [Prescription("A", lesion, 18, 50) for lesion in set(lesions)])
    assert list(map(shot_set.index_of, shot_set.names)) == list(range(len(lesions)))
    assert shot_set.names[0] == "A1"
