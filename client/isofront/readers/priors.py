"""Reads the doses of a patient's earlier treatments."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from isofront.readers.dose_exports import read_dose
from isofront.readers.rtdose import check_belongs_to
from isofront_planning import size_limits
from isofront_planning.cases import Case, Prior, PriorDose, sum_of
from isofront_planning.dose import VoxelDose
from isofront_planning.errors import InputError

_REMEDY = "Register the earlier dose to these images, and export it on them."
#: Resampling leaves values a little under zero. Past this part of the maximum, it is no dose.
_NOISE = 0.01


def read_priors(
    paths: Sequence[Path], factors: Sequence[float], case: Case, warnings: list[str]
) -> Prior | None:
    """Read earlier doses, each with its own factor or else whole, and add to `warnings`."""
    if factors and not paths:
        raise InputError("There is a factor for an earlier dose, but no dose. Add --prior RTDOSE.")
    if len(factors) not in (0, len(paths)):
        raise InputError(
            f"There are {len(paths)} earlier doses and {len(factors)} factor(s). Give each dose "
            "its own, which is 1 where all of it counts."
        )
    size_limits.require_within(len(paths), size_limits.PRIORS, "earlier doses", "prior")
    files = [read_dose(path) for path in paths]
    parts = []
    for path, found, factor in zip(paths, files, factors or [1.0] * len(paths), strict=True):
        warnings += check_belongs_to(found, case, _REMEDY)
        if not isinstance(dose := found.dose, VoxelDose):
            raise InputError(f"{path} holds several dose grids. Export one of the whole head.")
        if dose.dose_gy.min() < -_NOISE * dose.dose_gy.max():
            raise InputError(
                f"{path} goes down to {dose.dose_gy.min():.3g} Gy, so it may be a difference "
                "between doses. Export the dose itself."
            )
        parts.append(PriorDose(replace(dose, dose_gy=np.maximum(dose.dose_gy, 0)), factor))
    for first, second in combinations(files, 2):
        if first.plan_uids & second.plan_uids:
            warnings.append(
                f"{first.name} and {second.name} refer to the same plan. Where their grids "
                "overlap, it counts twice."
            )
    return sum_of(parts)
