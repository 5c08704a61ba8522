from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isofront import InputError, select


def test_goals_select_exactly_the_plans_that_meet_them(small_result):
    plans = small_result.plans
    minutes = round(float(np.median([plan.metrics.beam_on_min for plan in plans])), 1)
    found = select(plans, f"Coverage ≥ 95 %, beam-on <= {minutes} min; cochlea <= 6,1 Gy")
    assert found.plan_ids == tuple(
        p.plan_id for p in plans if p.metrics.coverage >= 0.95 and p.metrics.beam_on_min <= minutes
    )
    assert found.best_id in found.plan_ids
    assert (
        "beam-on time ≤ 1 min cannot be met" in select(plans, "coverage >= 0.9, bot <= 1").obstacle
    )


@pytest.mark.parametrize(
    ("goal", "message"),
    [("speed > 3", "no metric"), ("coverage", "not a goal"), ("coverage > 98", "98%")],
)
def test_a_mistyped_goal_is_explained(small_result, goal, message):
    with pytest.raises(InputError, match=message):
        select(small_result.plans, goal)


@pytest.mark.parametrize(
    ("typed", "understood"),
    [
        ("COCHLEA<450cGy", "Cochlea maximum ≤ 4.5 Gy"),
        ("brain stem mean =< 4,5", "Brainstem mean ≤ 4.5 Gy"),
        ("mean_gy:Cochlea <= 4 gy", "Cochlea mean ≤ 4 Gy"),
        ("beam on < 1 h and GI <= 3", "beam-on time ≤ 60 min; gradient index ≤ 3"),
        ("BOT <= 40 minutes,coverage>=0,98", "beam-on time ≤ 40 min; coverage ≥ 0.98"),
        ("V12 <= 800 mm³;\n tumour coverage > 98.5%", "V12 ≤ 0.8 cc; coverage ≥ 0.985"),
        ("paddick_index ≥ .8.", "Paddick index ≥ 0.8"),
    ],
)
def test_goals_are_read_with_their_units(small_result, typed, understood):
    assert "; ".join(select(small_result.plans, typed).goals) == understood


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ("V12 > 95%", "Give it in cc"),
        ("Tumour >= 1,200 cGy", "separate thousands"),
        ("cochlea < 450", "write 450 cGy"),
        ("beam-on < 40 Gy", "Give it in min"),
        ("gi < 3 cc", "has no unit"),
        ("Tumour >= 95 %", "Give it in Gy"),
        ("coverage >= 120 %", "no coverage can have"),
        ("cochlea <= -4", "no maximum can have"),
    ],
)
def test_a_wrong_or_ambiguous_unit_is_refused(small_result, goal, message):
    with pytest.raises(InputError, match=message):
        select(small_result.plans, goal)


def test_a_bare_target_is_its_maximum_with_a_warning(small_result):
    found = select(small_result.plans, "Tumour >= 12 Gy")
    assert len(found.plan_ids) == 25
    assert "alone means its maximum" in found.warnings[0]
    assert select(small_result.plans, "Tumour max >= 12 Gy").warnings == ()


@given(
    st.lists(st.sampled_from([*"<>=,;.%-e1 0", "gi", "cochlea", "and", "Gy", "999"]), max_size=9)
)
def test_any_text_is_understood_or_refused(small_result, pieces):
    with suppress(InputError):
        found = select(small_result.plans, "".join(pieces))
        assert (found.best_id is None) == (found.obstacle is not None)
