"""The language of goals and requirements."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from isofront import Criterion, Goal, InputError, Quantity
from isofront_planning.cases import DOSE_VOLUME, OF_A_STRUCTURE, Names, understand
from isofront_protos.goals import goal_message, read_goal
from tests.support.cases import beside_a_brainstem

NAMES = Names(["TV", "Mets"], ["Cochlea", "Brain stem", "V2"], {"TV": 12, "Mets": 20})


@pytest.mark.parametrize(
    ("typed", "understood"),
    [
        ("D95 >= 12", "TV D95% ≥ 12 Gy; Mets D95% ≥ 12 Gy"),
        ("tv d98 % >= 1200 cGy", "TV D98% ≥ 12 Gy"),
        ("Brainstem D0.035cc <= 15 Gy", "Brain stem D0.035cc ≤ 15 Gy"),
        ("D35mm³ brain_stem < 15", "Brain stem D0.035cc ≤ 15 Gy"),
        ("Brain stem D0,5 cc <= 10,5", "Brain stem D0.5cc ≤ 10.5 Gy"),
        (
            "Brainstem V10 <= 0.5 cc and TV V12Gy >= 95%",
            "Brain stem V10Gy ≤ 0.5 cc; TV V12Gy ≥ 95 %",
        ),
        ("V12 <= 5 cc\r\nV12 without targets < 3", "V12 ≤ 5 cc; V12 without targets ≤ 3 cc"),
        (
            "isodose >= 50 %, TV isodose <= 0.7",
            "prescription isodose ≥ 50 %; TV prescription isodose ≤ 70 %",
        ),
        ("treatment time <= 1 h; shots <= 15", "treatment time ≤ 60 min; shots ≤ 15"),
        ("beam-on <= 40 minutes", "beam-on time ≤ 40 min"),
        ("Mets lesion 3 coverage >= 99%", "Mets lesion 3 coverage ≥ 0.99"),
        ("every lesion >= 97 %", "least lesion's coverage ≥ 0.97"),
        ("TV min >= 10", "TV D100% ≥ 10 Gy"),
        ("V2 <= 8", "V2 maximum ≤ 8 Gy"),
        ("Brainstem D0.035cc[Gy] <= 15", "Brain stem D0.035cc ≤ 15 Gy"),
        ("V12Gy[cc] <= 5; Cochlea Mean[cGy] <= 400", "V12 ≤ 5 cc; Cochlea mean ≤ 4 Gy"),
        ("V100% >= 99%", "TV V12Gy ≥ 99 %; Mets V20Gy ≥ 99 %"),
        ("D95% >= 100%", "TV D95% ≥ 12 Gy; Mets D95% ≥ 20 Gy"),
        ("TV V150 <= 5%, Mets Max[%] <= 200", "TV V18Gy ≤ 5 %; Mets maximum ≤ 40 Gy"),
        ("Cochlea V4Gy[%] <= 50", "Cochlea V4Gy ≤ 50 %"),
        ("Cochlea DC20%[Gy] <= 3", "Cochlea D80% ≤ 3 Gy"),
        ("Brainstem DC5cc[Gy] <= 3", "Brain stem DC5cc ≤ 3 Gy"),
        ("Brainstem CV10Gy[cc] >= 20", "Brain stem CV10Gy ≥ 20 cc"),
        ("Brainstem CV10Gy[%] >= 98", "Brain stem V10Gy ≤ 2 %"),
        ("Cochlea D5%[Gy] with prior <= 9", "Cochlea D5% with prior ≤ 9 Gy"),
        ("V12 without targets with prior <= 9", "V12 without targets with prior ≤ 9 cc"),
        ("max_with_prior_gy:Cochlea <= 9", "Cochlea maximum with prior ≤ 9 Gy"),
        ("shots < 2, shots > 1", "shots ≤ 1; shots ≥ 2"),
    ],
)
def test_what_people_type_is_understood(typed, understood):
    assert "; ".join(goal.words for goal in understand(typed, NAMES).goals) == understood


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("Cochlea D0.035 <= 9", "in cc or in %"),
        ("Cochlea V4 <= 0.5", "in cc or in %"),
        ("TV D120% >= 9", "out of range"),
        ("Mets V50 >= 99%", "ambiguous"),
        ("Cochlea V100 <= 1%", "ambiguous"),
        ("Cochlea V50% <= 1%", "no one prescription"),
        ("Cochlea Mean[Gy] <= 400 cGy", "two units"),
        ("coverage with prior >= 0.9", "with prior"),
        ("isodose >= 50", "write 50%"),
        ("shots <= 15 min", "has no unit"),
        ("Cochlea coverage >= 0.9", "no metric"),
        ("Chiasm max <= 8", "The structures are 'TV'"),
        ("gi < 3, " * 4000, "Too many characters"),
    ],
)
def test_what_is_unclear_is_refused(typed, message):
    with pytest.raises(InputError, match=message):
        understand(typed, NAMES)


@given(st.sets(st.integers(1, 120), min_size=1, max_size=12), st.integers(1, 99))
def test_the_digits_of_a_goal_are_never_a_structures_name(labels, percent):
    names = Names(list(map(str, labels)))
    every = understand(f"D{percent} >= 20", names).goals
    assert [(g.criterion.structure, g.criterion.amount) for g in every] == [
        (n, percent) for n in names.targets
    ]
    assert understand("V12 <= 10 cc", names).goals[0].criterion == Criterion(Quantity.V12)
    (own,) = understand(f"{names.targets[0]} D{percent}% >= 20", names).goals
    assert own == every[0]


@pytest.mark.parametrize(
    ("typed", "warning"), [("coverage >= 0.98 %", "meant 98 %"), ("TV V150 <= 5%", "18 Gy")]
)
def test_a_likely_slip_or_a_guess_is_warned_of(typed, warning):
    (found,) = understand(typed, NAMES).warnings
    assert warning in found


@given(st.sampled_from(Quantity), st.booleans(), st.integers(1, 99), st.integers(1, 999))
def test_any_goal_survives_its_words_and_its_message(quantity, at_least, percent, amount):
    structure = "Brain stem" * (quantity in OF_A_STRUCTURE)
    criterion = Criterion(quantity, structure, amount / 10 * (quantity in DOSE_VOLUME))
    goal = Goal(criterion, at_least, percent / 100)
    assert understand(goal.words, NAMES).goals == [goal]
    assert read_goal(goal_message(goal)) == goal


@given(
    st.lists(st.sampled_from([*"<>,%.D V0", "12", "cc", "TV", "lesion", "and", "e9"]), max_size=10)
)
def test_any_text_gives_goals_or_a_refusal(pieces):
    with suppress(InputError):
        assert all(goal.value >= 0 for goal in understand("".join(pieces), NAMES).goals)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("coverage >= 98 %", "as a goal"),
        ("Cochlea mean >= 4", "cannot be required"),
        ("Cochlea max <= 0", "cannot be required"),
        ("isodose >= 60 %, isodose <= 55 %", "Widen the range"),
        ("TV max <= 12", "exceed its prescription"),
    ],
)
def test_only_what_can_hold_in_every_plan_may_be_required(typed, message):
    with pytest.raises(InputError, match=message):
        beside_a_brainstem().with_protocol(require=typed)
