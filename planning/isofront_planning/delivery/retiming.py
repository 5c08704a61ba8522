"""Times the same shots for another day, when the sources have another strength."""

from dataclasses import replace

from isofront_planning.cases import has_point_targets
from isofront_planning.delivery.delivery import Delivery
from isofront_planning.dose import scaled, sector_times
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import Metrics
from isofront_planning.shot_fit import aim_to_hold
from isofront_planning.shot_search import SearchSpace, check_shots, to_the_millisecond


def retimed(delivery: Delivery, planned_gy_per_min: float, calculator: DoseCalculator) -> Delivery:
    """Time a delivery for the dose rate of the calculator's case, and check it again.

    Every duration changes by one factor, which keeps the dose. If stronger sources would make a
    shot too short for the machine, it gets the minimum, and the others make up for it.
    """
    case = calculator.case
    meter = calculator.shot_meter
    factor = planned_gy_per_min / case.dose_rate_gy_per_min
    shots = to_the_millisecond(scaled(delivery.shots, factor))
    short = sum(shot.seconds < shot.shortest_s(meter.machine) for shot in shots)
    checked = check_shots(meter, shots, 0)
    warnings = []
    if short and has_point_targets(case):
        raise InputError(
            f"At {case.dose_rate_gy_per_min:.3g} Gy/min a shot would be shorter than the machine's "
            "minimum. Plan again at that dose rate."
        )
    if short or (checked.verdict.faults and not has_point_targets(case)):
        aim = aim_to_hold(case, checked.metrics, holds_organs=True, least_isodose=None)
        checked = (
            SearchSpace(calculator, move_shots=False).finisher(aim, checked.metrics).finish(shots)
        )
    if short:
        warnings.append(
            f"At this dose rate, {short} shot(s) would be shorter than the machine's minimum. They "
            "were lengthened and the others timed again, so the dose differs a little."
        )
    if faults := checked.verdict.faults:
        raise InputError(
            f"At {case.dose_rate_gy_per_min:.3g} Gy/min these shots cannot keep the machine's "
            f"minimum time and every limit: {'; '.join(faults)}. Plan again at that dose rate."
        )
    return replace(
        delivery,
        shots=checked.shots,
        times_min=sector_times(checked.shots, len(delivery.times_min)),
        before=_slower(delivery.before, factor),
        after=checked.metrics,
        warnings=(*delivery.warnings, *warnings),
    )


def _slower(metrics: Metrics, factor: float) -> Metrics:
    lesions = (
        replace(each, beam_on_min=factor * (each.beam_on_min or 0)) for each in metrics.lesions
    )
    return replace(metrics, beam_on_min=factor * metrics.beam_on_min, lesions=tuple(lesions))
