"""Gathers the constants that steer the search. `benchmarks.ablation` shows what each is worth."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """How hard the search tries, and where. Costs are in units of the Paddick index."""

    # Points and sites
    #: A fit bends to its own points, so shots are judged on this many times as many.
    fineness: float = 5
    #: Fixed shots get only this many. They bend less, and need their sites' rates at every point.
    fixed_fineness: float = 2
    #: A new shot is tried at this many places of a lesion. It then moves, so few will do.
    sites_tried: int = 40
    #: Each bound is searched for this many JNDs inside, since finishing can give room back by the
    #: durations alone, but can hardly find any.
    reserve_jnds: float = 0.2

    # Moves
    #: A fit has mostly converged within this many steps.
    steps: int = 6
    #: A fit that only has to show whether a move pays takes so many.
    quick_steps: int = 3
    #: This damping keeps the adjustment to a move within the range where its model holds.
    damping: float = 0.01
    #: This many changes of a sector are costed from one ranking. Each takes only a reading.
    changes_tried: int = 14
    #: This many of the best moves of a kind are fitted, since their ranking is only a model's.
    moves_fitted: int = 2
    #: Sectors are changed in up to this many rounds after each shot that is added or removed.
    sector_rounds: int = 4

    # Add–drop cycles: each adds some shots to a group, and drops those then least useful.
    #: A cycle adds this many. One shot can gain little, and the next much.
    spare_shots: int = 2
    #: A lone group's first cycle from one shot adds this many, since a tumour seldom needs fewer.
    first_shots: int = 6
    #: A group that keeps growing adds this part of its shots, so all cycles cost a few of the last.
    stride: float = 0.4
    #: A `solve` takes cycles for better shots until the shots in them add up to this. So few
    #: shots, whose cycles are quick and gain most, get more of them.
    effort: int = 24
    #: Each number of a plan's list gets this much, as it starts from the number before.
    list_effort: int = 8
    #: A single group takes this many cycles at once, from different places, and keeps the best.
    attempts: int = 2
    #: A search starts from this many members of the archive.
    starts: int = 2
    #: A front's first members take cycles. Later ones lie so near to others that a fit is enough.
    coarse_members: int = 14

    # Duals for the budgets that groups share
    #: Even without a goal, a JND of time costs about this for each lesion. Duals add to it.
    base_dual: float = 0.003
    #: What a JND costs in all changes by at most this factor in a round, or duals would swing.
    #: After two such steps, a group's shots are sought again.
    dual_step: float = 1.8
    #: A search ends after this many rounds without a cycle, even if the duals still move.
    settling_rounds: int = 6

    # Missed goals
    #: Finishing and refitting can make up a miss of this many JNDs.
    near_miss_jnds: float = 0.5
    #: Goals that are missed by this many are not sought again, by rounding or from other starts.
    far_miss_jnds: float = 4.0
    #: Shots are fitted again to their measured dose, or sought again from nothing, this often.
    retries: int = 4
    #: If finishing changes the time by more than this part, the groups' doses have not settled.
    settled: float = 0.03


TUNING = Tuning()
#: Nobody types in more shots than this for one lesion.
MOST_SHOTS_A_LESION = 40
