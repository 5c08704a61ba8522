"""Computes the biologically effective dose (BED) of a sequence of shots, with repair at two rates.

Shot i gives a point the dose dᵢ, from time tᵢ for Tᵢ. With D their sum and μ = ln 2 / half-time,

    BED = D + (Q(μ_fast) + c·Q(μ_slow)) / ((1 + c)·α/β)
    Q(μ) = Σⱼ dⱼ²·2·(μTⱼ − 1 + e^(−μTⱼ)) / (μTⱼ)²  +  2·Σᵢ<ⱼ dᵢ·dⱼ·gᵢ·gⱼ·e^(−μ(tⱼ − tᵢ − Tᵢ))
    gᵢ = (1 − e^(−μTᵢ)) / (μTᵢ)
"""

from dataclasses import astuple, dataclass

import numpy as np

from isofront_planning.errors import InputError

#: No tissue has a value outside this range, in Gy or in minutes.
_PLAUSIBLE = (0.1, 10_000)


@dataclass(frozen=True)
class RepairModel:
    """How tissue repairs sublethal damage. The defaults are those of Klinge et al. (2021).

    Attributes:
        alpha_beta_gy: The α/β of the linear-quadratic model.
        fast_half_time_min: The half-time of the fast repair.
        slow_half_time_min: The half-time of the slow repair.
        slow_to_fast: The partition coefficient c: the slow part's weight over the fast part's.

    Raises:
        InputError: A value is out of range.
    """

    alpha_beta_gy: float = 2.47
    fast_half_time_min: float = 11.4
    slow_half_time_min: float = 129.6
    slow_to_fast: float = 0.98

    def __post_init__(self) -> None:
        low, high = _PLAUSIBLE
        *values, partition = astuple(self)
        if not (all(low <= value <= high for value in values) and 0 <= partition <= high):
            raise InputError(
                f"For BED, α/β and the half-times must be from {low} to {high:,}, in Gy and "
                "minutes, and slow_to_fast must not be negative.",
                "repair_model",
            )

    def __str__(self) -> str:
        return (
            f"α/β = {self.alpha_beta_gy:g} Gy, and repair half-times of "
            f"{self.fast_half_time_min:g} and {self.slow_half_time_min:g} min in the ratio 1 to "
            f"{self.slow_to_fast:g}"
        )


def interactions(model: RepairModel, minutes: np.ndarray, pause_min: float) -> np.ndarray:
    """Compute the matrix M, per Gy, for which shots in this order have BED = D + d·M·d."""
    ends = np.cumsum(minutes + pause_min) - pause_min
    gaps = np.maximum(ends - minutes - ends[:, None], 0)
    total = np.zeros_like(gaps)
    parts = (1, model.fast_half_time_min), (model.slow_to_fast, model.slow_half_time_min)
    for weight, half_time_min in parts:
        mu = np.log(2) / half_time_min
        spans = np.maximum(mu * minutes, 1e-6)
        kept = -np.expm1(-spans) / spans
        between = np.triu(np.outer(kept, kept) * np.exp(-mu * gaps), 1)
        total += weight * (between + between.T + np.diag(2 * (1 - kept) / spans))
    return total / ((1 + model.slow_to_fast) * model.alpha_beta_gy)


def bed_gy(doses_gy: np.ndarray, matrix: np.ndarray, fractions: int = 1) -> np.ndarray:
    """Compute each point's BED over all fractions, from doses given as [shot, point].

    `matrix` is from `interactions`. Repair is taken to be complete between fractions.
    """
    return doses_gy.sum(axis=0) + ((matrix @ doses_gy) * doses_gy).sum(axis=0) / fractions
