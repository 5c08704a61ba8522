"""Searches for how many shots there should be, where, and with which sectors.

`search` says what can be asked, and `kinds` who answers. For volumes, a search takes these steps:

1. `search_space` translates an aim into a surrogate, and `sharing` cuts that into one for each
   group of lesions, in the dose that the others have in a `reference`.
2. `local_search` improves one group's shots by `moves`, in add–drop cycles. A cycle runs under an
   augmented Lagrangian, which allows long moves. It is judged on more points than it was fitted
   to, since a fit bends to its own.
3. `column_generation` asks the groups for cycles, and chooses among their candidates with a
   `knapsack`. Cycles are seeded tasks, so the shots do not depend on the number of workers.
4. `finishing` times the chosen shots on their true dose, and `rounding` makes them typable.
5. `searching` repeats all that from the measured dose while a goal is missed.

Shots that may not move take the same steps, with the isocentres' own rates. The `archive` ranks
what was found, and `tuning` has the constants.
"""

from isofront_planning.shot_search.archive import Archive
from isofront_planning.shot_search.column_generation import Options
from isofront_planning.shot_search.kinds import search_of
from isofront_planning.shot_search.reference import Reference
from isofront_planning.shot_search.rounding import nearest_on_steps
from isofront_planning.shot_search.search import Search
from isofront_planning.shot_search.searching import missed_jnds
from isofront_planning.shot_search.tuning import TUNING

__all__ = [
    "TUNING",
    "Archive",
    "Options",
    "Reference",
    "Search",
    "missed_jnds",
    "nearest_on_steps",
    "search_of",
]
