"""Types the same shots again: for another day, in another frame, or as they lie off the steps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from isofront_planning.cases import Case, Goal, Requirements, has_point_targets, in_words
from isofront_planning.delivery.delivery import Delivery, loses_little, lost_lesions
from isofront_planning.delivery.goal_aims import GOAL_PRICE
from isofront_planning.dose import (
    POSITION_DECIMALS,
    LeksellFrame,
    are_one_frame,
    as_typed,
    from_typed,
    numbered,
    range_warnings,
    scaled,
    sector_times,
)
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import Metrics, Tally, scorecard
from isofront_planning.shot_fit import Bound, Margins, aim_to_hold
from isofront_planning.shot_search import nearest_on_steps, search_of
from isofront_planning.shots import (
    CheckedShots,
    ShotSet,
    check_timed,
    check_typed,
    to_the_millisecond,
)

#: The eight typed positions around a point are these steps from the nearest, towards the point.
_CORNERS = np.array(sorted(product((0, 1), repeat=3), key=sum))


def handed_over(
    delivery: Delivery,
    planned: Case,
    calculator: DoseCalculator,
    goals: Sequence[Goal] = (),
    *,
    may_round: bool = False,
) -> Delivery:
    """Hand over shots for the calculator's case, whose day and frame may not be those planned.

    Every duration changes with the dose rate, which keeps the dose and the typed numbers. Shots
    that lie off the frame's steps keep their dose too, unless they `may_round`.
    """
    case = calculator.case
    factor = planned.dose_rate_gy_per_min / case.dose_rate_gy_per_min
    if factor != 1:
        delivery = replace(
            delivery,
            shots=to_the_millisecond(scaled(delivery.shots, factor)),
            before=_slower(delivery.before, factor),
            after=_slower(delivery.after, factor),
        )
    is_as_typed = are_one_frame(planned.leksell, case.leksell) and _is_typable(delivery, case)
    if may_round and not is_as_typed:
        return _in_the_frame(delivery, calculator, goals)
    if factor != 1:
        delivery = _on_the_day(delivery, calculator, goals)
    return (
        delivery if _is_typable(delivery, case) else _with_typing_cost(delivery, calculator, goals)
    )


def _is_typable(delivery: Delivery, case: Case) -> bool:
    return delivery.shot_set is not None and delivery.shot_set.is_typable(case.leksell)


def _on_the_day(delivery: Delivery, calculator: DoseCalculator, goals: Sequence[Goal]) -> Delivery:
    """Check shots at another dose rate. One that is now too short gets a higher weight."""
    case = calculator.case
    checked = check_timed(calculator.shot_meter, delivery.shots, delivery.shot_set)
    if not checked.verdict.faults:
        return _with_shots(delivery, checked, calculator, [])
    checked = _on_steps(delivery, calculator, goals)
    if faults := checked.verdict.faults:
        raise InputError(
            f"At {case.dose_rate_gy_per_min:.3g} Gy/min these shots cannot keep the machine's "
            f"minimum time and every limit: {'; '.join(faults)}. Plan again at that dose rate."
        )
    warning = (
        "At this dose rate, a shot would be shorter than the machine's minimum or a limit would be "
        f"broken, so the shots were typed again. {_changes(delivery, checked)}"
    )
    return _with_shots(delivery, checked, calculator, [warning])


def _in_the_frame(
    delivery: Delivery, calculator: DoseCalculator, goals: Sequence[Goal]
) -> Delivery:
    """Put a delivery on the steps of the calculator's frame, and time and check it again."""
    frame = calculator.case.leksell
    assert frame is not None
    checked = _on_steps(delivery, calculator, goals)
    if faults := checked.verdict.faults:
        raise InputError(
            f"In this frame, these shots cannot keep every limit: {'; '.join(faults)}. Give the "
            "frame to `plan` as --leksell, so that the shots are sought in it."
        )
    warnings = [
        f"The shots were rounded, timed and checked again in this frame, whose tilt is "
        f"{frame.tilt_deg:.1f}°. {_changes(delivery, checked)}",
        *range_warnings(checked.shot_set.positions_mm, frame),
    ]
    return _with_shots(delivery, checked, calculator, warnings)


def _with_typing_cost(
    delivery: Delivery, calculator: DoseCalculator, goals: Sequence[Goal]
) -> Delivery:
    """Give shots that lie off the steps the nearest that can be typed, and warn of the cost."""
    typed = _on_steps(delivery, calculator, goals)
    cost = (
        f"The nearest that can be typed are no plan: {'; '.join(typed.verdict.faults)}."
        if typed.verdict.faults
        else f"The report's sheet has the nearest that can, which keep every limit. "
        f"{_changes(delivery, typed)}"
    )
    warning = (
        "These shots keep their own times, and lie off the steps in which positions, weights and "
        f"isodoses are typed. {cost}"
    )
    typable = None if typed.verdict.faults else _with_shots(delivery, typed, calculator, [])
    return replace(delivery, warnings=(*delivery.warnings, warning), nearest_typable=typable)


def _on_steps(
    delivery: Delivery, calculator: DoseCalculator, goals: Sequence[Goal]
) -> CheckedShots:
    """Round a delivery's numbers. If that costs a limit, a goal or much else, fit them again."""
    case, meter, before = calculator.case, calculator.shot_meter, delivery.after
    assert delivery.shot_set is not None
    doses_gy = np.array([each.dose_gy for each in delivery.shot_set.prescriptions])
    rounded = nearest_on_steps(delivery.shot_set, doses_gy, is_never_more=False)
    counted = Tally(len(delivery.shots), delivery.treatment_min)
    met = [each.goal for each in scorecard(before, goals, Requirements(), counted) if each.is_met]
    aim = aim_to_hold(case, before, holds_organs=True, least_isodose=None)
    bounds = *aim.bounds, *(Bound(goal, GOAL_PRICE) for goal in met)
    aim = replace(
        aim, bounds=bounds, goals=tuple(met), seconds_between_shots=delivery.seconds_between_shots
    )
    nearby = (check_typed(meter, each) for each in _nearby(rounded, case.leksell))
    if has_point_targets(case):  # Their times are fixed, so only another position can help.
        return min(nearby, key=lambda each: bool(each.verdict.faults))
    nearest = next(nearby)
    after = nearest.metrics
    is_as_good = loses_little(before, after) and not lost_lesions(before, after)
    has_margins = Margins.of(meter, nearest.shots).fullest(after) <= 1
    if is_as_good and has_margins and aim.is_met(nearest):
        return nearest
    return search_of(calculator, move_shots=False).finish(aim, before, nearest.shots)


def _nearby(shot_set: ShotSet, frame: LeksellFrame | None) -> Iterator[ShotSet]:
    """Yield a set at the typed positions that are nearest, and then at the others around them."""
    typed_mm = as_typed(shot_set.positions_mm, frame)
    nearest_mm = typed_mm.round(POSITION_DECIMALS)
    step_mm = np.sign(typed_mm - nearest_mm) * 10.0**-POSITION_DECIMALS
    for corner in _CORNERS:
        yield shot_set.at(from_typed(nearest_mm + corner * step_mm, frame))


def _changes(delivery: Delivery, after: CheckedShots) -> str:
    """Say how the typed numbers and the figures of some shots differ from a delivery's."""
    was, now = delivery.shot_set, after.shot_set
    assert was is not None
    moved_mm = np.linalg.norm(now.positions_mm - was.positions_mm, axis=1).max()
    weights = sum(a.weight != b.weight for a, b in zip(was.shots, now.shots, strict=True))
    isodoses = len(set(now.prescriptions) - set(was.prescriptions))
    first, last = delivery.after, after.metrics
    figures = {
        "coverage": (first.coverage, last.coverage, 3),
        "the Paddick index": (first.paddick, last.paddick, 3),
        "the minutes": (first.beam_on_min, last.beam_on_min, 1),
    }
    for a, b in zip(first.structures, last.structures, strict=True):
        figures[f"the maximum of {a.name!r} in Gy"] = a.max_gy, b.max_gy, 2
    changed = [
        f"{name} from {a:.{decimals}f} to {b:.{decimals}f}"
        for name, (a, b, decimals) in figures.items()
        if a is not None and b is not None and round(a, decimals) != round(b, decimals)
    ]
    return (
        f"They move by up to {moved_mm:.2f} mm, and {weights} weight(s) and {isodoses} isodose(s) "
        f"change. That {f'takes {in_words(changed)}' if changed else 'changes no figure'}."
    )


def _with_shots(
    delivery: Delivery, checked: CheckedShots, calculator: DoseCalculator, warnings: Sequence[str]
) -> Delivery:
    shots, isocentres_mm = numbered(checked.shots, calculator.isocentres_mm)
    return replace(
        delivery,
        shots=shots,
        shot_set=checked.shot_set,
        times_min=sector_times(shots, len(isocentres_mm)),
        after=checked.metrics,
        warnings=(*delivery.warnings, *warnings),
    )


def _slower(metrics: Metrics, factor: float) -> Metrics:
    lesions = (
        replace(each, beam_on_min=factor * (each.beam_on_min or 0)) for each in metrics.lesions
    )
    return replace(metrics, beam_on_min=factor * metrics.beam_on_min, lesions=tuple(lesions))
