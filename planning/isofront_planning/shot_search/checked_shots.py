"""Measures a set of shots, and passes it through the one check."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from isofront_planning.cases import requirements_of
from isofront_planning.dose import Shot
from isofront_planning.evaluation import ShotMeter
from isofront_planning.metrics import Metrics, Tally, Verdict, check, tally
from isofront_planning.shot_fit import Aim

#: Exports give durations to the millisecond.
_DECIMALS_S = 3


@dataclass(frozen=True, eq=False)
class CheckedShots:
    """Deliverable shots, with the metrics of their own dose and the check's verdict."""

    shots: list[Shot]
    metrics: Metrics
    tally: Tally
    verdict: Verdict
    #: What an aim makes of those metrics, and the part of it that is for missed bounds.
    cost: float = np.nan
    penalty: float = np.nan

    @property
    def rank(self) -> tuple[bool, float]:
        """A key by which better shots sort first. No cost makes up for a fault."""
        return bool(self.verdict.faults), self.cost


def check_shots(
    meter: ShotMeter, shots: Sequence[Shot], seconds_between_shots: float
) -> CheckedShots:
    """Measure shots at any position, and check them against all that their case requires."""
    metrics = meter.metrics(shots)
    verdict = check(requirements_of(meter.case), metrics, is_deliverable=True)
    return CheckedShots(list(shots), metrics, tally(shots, seconds_between_shots), verdict)


def priced(checked: CheckedShots, aim: Aim, meter: ShotMeter) -> CheckedShots:
    """Add to checked shots what an aim makes of them."""
    prescription_gy = float(meter.patient.prescriptions_gy.mean())
    return replace(
        checked,
        cost=aim.cost(checked.metrics, checked.tally, prescription_gy),
        penalty=aim.penalty(checked.metrics, checked.tally),
    )


def to_the_millisecond(shots: Iterable[Shot]) -> list[Shot]:
    """Round the durations as exports do, so that the exported shots are those checked."""
    return [replace(shot, seconds=round(shot.seconds, _DECIMALS_S)) for shot in shots]
