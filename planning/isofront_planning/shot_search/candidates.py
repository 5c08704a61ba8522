"""Prices checked shots for an aim, so that they can be ranked."""

from dataclasses import dataclass

from isofront_planning.metrics import Tally, tally
from isofront_planning.shot_fit import Aim
from isofront_planning.shots import CheckedShots, ShotMeter


@dataclass(frozen=True, eq=False)
class Candidate(CheckedShots):
    """Checked shots, with what an aim makes of them."""

    tally: Tally
    #: What they cost in all, and the part of that which is for missed bounds.
    cost: float
    penalty: float

    @property
    def rank(self) -> tuple[bool, float]:
        """A key by which better shots sort first. No cost makes up for a fault."""
        return bool(self.verdict.faults), self.cost


def priced(checked: CheckedShots, aim: Aim, meter: ShotMeter) -> Candidate:
    """Add to checked shots what an aim makes of them."""
    metrics, counted = checked.metrics, tally(checked.shots, aim.seconds_between_shots)
    cost = aim.cost(metrics, counted, float(meter.patient.prescriptions_gy.mean()))
    penalty = aim.penalty(metrics, counted)
    return Candidate(
        checked.shot_set, checked.shots, metrics, checked.verdict, counted, cost, penalty
    )
