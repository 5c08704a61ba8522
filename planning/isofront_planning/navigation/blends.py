"""Describes the plan that a user has chosen: one of a result's, or a blend of several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isofront_planning.cases import Weights
from isofront_planning.errors import InputError
from isofront_planning.formulation import all_weights
from isofront_planning.results import Plan, Result


@dataclass(frozen=True, eq=False)
class ChosenPlan:
    """A plan, or a blend of neighbouring plans.

    Attributes:
        label: Its name in tables and exports.
        weights: The plan's, or those of the blend's slider setting.
        times_min: [isocentre, sector, collimator]
        nearest: The plan itself, or the one that counts for most in the blend.
        is_blend: Whether it mixes several plans.
        shares: The `plan_id` of each plan in a blend, and its part. Empty for a single plan.
    """

    label: str
    weights: Weights
    times_min: np.ndarray
    nearest: Plan
    is_blend: bool = False
    shares: tuple[tuple[int, float], ...] = ()


def choose(plan: Plan | ChosenPlan) -> ChosenPlan:
    """Wrap a single plan as a chosen one."""
    if isinstance(plan, ChosenPlan):
        return plan
    return ChosenPlan(f"Plan {plan.plan_id}", plan.weights, plan.times_min, plan)


def blend(result: Result, s_ld: float, s_bot: float) -> ChosenPlan:
    """Blend the four plans around a slider setting, bilinearly.

    Dose is linear in time, so a blend keeps every limit that its plans keep.

    Args:
        result: With plans that were made from sliders.
        s_ld: The low-dose slider, from 0 to 1.
        s_bot: The beam-on slider, from 0 to 1.

    Returns:
        The blend; or the nearest plan, where the four are not all there.

    Raises:
        InputError: A slider is out of range, or the plans have none.
    """
    weights = Weights.from_sliders(s_ld, s_bot)
    at = {(p.weights.s_ld, p.weights.s_bot): p for p in result.plans if p.weights.s_ld is not None}
    if not at:
        raise InputError("These plans were made from explicit weights, and have no sliders.")
    settings = np.array(list(at), dtype=float)
    wanted = np.array([s_ld, s_bot])
    shares = {
        (a, b): share_a * share_b
        for a, share_a in _brackets(settings[:, 0], s_ld)
        for b, share_b in _brackets(settings[:, 1], s_bot)
    }
    if len(shares) == 1 or not shares.keys() <= at.keys():
        return choose(list(at.values())[np.linalg.norm(settings - wanted, axis=1).argmin()])
    times = np.sum([share * at[corner].times_min for corner, share in shares.items()], axis=0)
    nearest = at[max(shares, key=shares.__getitem__)]
    parts = tuple((at[corner].plan_id, float(share)) for corner, share in shares.items())
    label = f"Blend at {s_ld:.2f}, {s_bot:.2f}"
    return ChosenPlan(label, weights, times, nearest, is_blend=True, shares=parts)


def mix(result: Result, shares: Sequence[tuple[int, float]]) -> ChosenPlan:
    """Blend any of a result's plans, given each `plan_id` and its part."""
    plans = [result.plan(plan_id) for plan_id, _ in shares]
    parts = np.array([share for _, share in shares])
    if not ((parts > 0).all() and abs(parts.sum() - 1) < 1e-6):
        raise InputError("The parts of a blend must be positive, and add up to 1.")
    if len(plans) == 1:
        return choose(plans[0])
    if any(plan.shots for plan in plans):
        raise InputError("A solved plan is a set of shots, and cannot be blended.")
    nearest = plans[parts.argmax()]
    vectors = all_weights([plan.weights for plan in plans])
    target, ring, low_dose, beam_on, *organs = (
        ((vectors / vectors[:, :1]) ** parts[:, None]).prod(axis=0).tolist()
    )
    own = None if nearest.weights.organs is None else tuple(organs)
    weights = Weights(target, ring, low_dose, beam_on, organs=own)
    times = np.tensordot(parts, np.array([plan.times_min for plan in plans]), 1)
    return ChosenPlan(f"Blend of {len(plans)} plans", weights, times, nearest, True, tuple(shares))


def _brackets(values: np.ndarray, wanted: float) -> list[tuple[float, float]]:
    """Find the settings on either side of a slider's value, each with its share."""
    nearest = values[np.abs(values - wanted).argmin()]
    if abs(nearest - wanted) < 1e-6 or not values.min() < wanted < values.max():
        return [(nearest, 1.0)]
    low, high = values[values < wanted].max(), values[values > wanted].min()
    return [(low, (high - wanted) / (high - low)), (high, (wanted - low) / (high - low))]
