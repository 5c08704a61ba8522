"""Holds the one check of a dose against its case's requirements, and the scorecard that shows it.

It reads only the metrics of the dose itself, whether that is a plan's, a blend's, some shots' or
another program's. The optimisers work on samples and smoothed stand-ins, and it uses none of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from isofront_planning.cases import (
    DOSE_VOLUME,
    LOCAL_V12S,
    OF_TOTAL_DOSE,
    Goal,
    Requirements,
    as_dose_bound,
    is_met,
    lesions_in_words,
)
from isofront_planning.metrics.records import LesionMetrics, Metrics
from isofront_planning.metrics.scores import Tally, value_of

#: Sector times may pass a limit by this factor, since their program holds it only at samples.
LIMIT_SLACK = 1.005
#: A lesion with no shot of its own still counts as treated if its neighbour's cover this much.
_COVERED_IN_PASSING = 0.5


@dataclass(frozen=True)
class Score:
    """One line of a scorecard.

    Attributes:
        goal: What was asked.
        value: What the plan has, in the goal's unit. None where that is undefined.
        is_met: Whether it meets the goal. Sector times may pass a requirement by 0.5 %, and shots
            may not.
        is_required: Whether it is one of the case's requirements.
        with_prior: Whether the value includes the earlier dose. None where the case has none, or
            the goal is not one on a dose that could include it.
    """

    goal: Goal
    value: float | None
    is_met: bool
    is_required: bool = False
    with_prior: bool | None = None


@dataclass(frozen=True)
class Verdict:
    """Whether a dose keeps all that is required, and where it does not."""

    #: The score of each of the requirements' `limits`.
    scores: tuple[Score, ...]
    #: The lesions that a deliverable dose leaves without a shot.
    untreated: tuple[LesionMetrics, ...]
    #: What else keeps its shots from being delivered, each as a clause.
    undeliverable: tuple[str, ...] = ()

    @property
    def faults(self) -> list[str]:
        """Each fault as a clause, such as "Cochlea mean ≤ 4 Gy is broken, at 4.2 Gy"."""
        broken = [
            f"{score.goal.words} is broken"
            + ("" if score.value is None else f", at {score.goal.criterion.show(score.value)}")
            for score in self.scores
            if not score.is_met
        ]
        if self.untreated:
            lesions = lesions_in_words((each.target, each.lesion) for each in self.untreated)
            broken.append(f"{lesions} {'gets' if len(self.untreated) == 1 else 'get'} no shot")
        return [*broken, *self.undeliverable]


def check(requirements: Requirements, metrics: Metrics, *, is_deliverable: bool) -> Verdict:
    """Judge a dose. A deliverable one has no slack, and must give each lesion a shot."""
    scores = []
    for limit in requirements.limits:
        value = value_of(limit.criterion, metrics, limit.at_least)
        used = fullness(limit, metrics)
        is_within_slack = not is_deliverable and used is not None and used <= LIMIT_SLACK
        is_kept = is_met(limit, value) or is_within_slack
        scores.append(Score(limit, value, is_kept, True, _has_prior(limit, metrics)))
    untreated = [
        lesion
        for lesion in metrics.lesions
        if lesion.beam_on_min == 0 and (lesion.coverage or 0) < _COVERED_IN_PASSING
    ]
    return Verdict(tuple(scores), tuple(untreated) if is_deliverable else ())


def fullness(limit: Goal, metrics: Metrics) -> float | None:
    """Say how much of a limit a dose uses, as a ratio of doses. Over 1, the limit is broken."""
    if limit.criterion.quantity in DOSE_VOLUME:
        limit = as_dose_bound(limit, metrics.structure(limit.criterion.structure).volume_cc or 1)
        if (
            limit.criterion.amount == 100 and not limit.at_least
        ):  # The limit exempts the whole organ.
            return 0.0
    value = value_of(limit.criterion, metrics, limit.at_least)
    if value is None:
        return None
    return limit.value / max(value, 1e-9) if limit.at_least else value / limit.value


def scorecard(
    metrics: Metrics, goals: Sequence[Goal], requirements: Requirements, tally: Tally | None
) -> list[Score]:
    """Score the goals, and then the other listed requirements. Only shots have a `tally`."""
    verdict = check(requirements, metrics, is_deliverable=tally is not None)
    limits = {score.goal: score for score in verdict.scores}
    scores = []
    for goal in dict.fromkeys([*goals, *requirements.listed]):
        if limited := limits.get(requirements.as_limited(goal)):
            scores.append(replace(limited, goal=goal, is_required=goal not in goals))
        else:
            value = value_of(goal.criterion, metrics, goal.at_least, tally)
            scores.append(Score(goal, value, is_met(goal, value), False, _has_prior(goal, metrics)))
    return scores


def _has_prior(goal: Goal, metrics: Metrics) -> bool | None:
    """Say whether a goal's value includes the earlier dose. None if it could not."""
    is_of_dose = goal.criterion.quantity in (*OF_TOTAL_DOSE, *LOCAL_V12S)
    has_earlier_dose = metrics.v12_with_prior_cc is not None
    is_summed = goal.criterion.with_prior or goal.criterion.in_eqd2
    return is_summed if is_of_dose and has_earlier_dose else None
