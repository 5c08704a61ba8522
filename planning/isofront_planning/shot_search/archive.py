"""Keeps a case's checked sets of shots, to answer from and to search on from."""

from collections.abc import Iterable

from isofront_planning.shot_fit import Aim
from isofront_planning.shots import CheckedShots


class Archive:
    """Checked sets of shots, whatever they were made for. An aim ranks them."""

    def __init__(self, members: Iterable[CheckedShots] = ()) -> None:
        self.members = list(members)

    def nearest(self, aim: Aim, count: int) -> list[CheckedShots]:
        """List the members that serve an aim best. Of equals, the earlier comes first."""
        return sorted(self.members, key=aim.rank)[:count]

    def best(self, aim: Aim) -> CheckedShots:
        """Find the member that serves an aim best. It has faults only if all have."""
        return min(self.members, key=aim.rank)

    def meets(self, aim: Aim) -> bool:
        """Say whether any member meets all of an aim's goals."""
        return any(map(aim.is_met, self.members))
