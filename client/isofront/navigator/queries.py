"""Reads what the page sends."""

import math
from typing import Any, NoReturn

from isofront.pictures.images import Window
from isofront.pictures.planes import VIEWS, Plane
from isofront_planning import size_limits
from isofront_planning.navigation import ChosenPlan, blend, choose, mix
from isofront_planning.results import Result

Json = dict[str, Any]
#: No view is narrower than this, or wider than any head.
_HALF_SIZES_MM = (0.5, 1000)


class BadRequest(Exception):
    """The error for a request that our own page would never make."""


class Query(dict[str, Any]):
    """A request's parameters. One that is missing or malformed is a `BadRequest`."""

    def __missing__(self, key: str) -> NoReturn:
        raise BadRequest(key)

    def numbers(self, key: str, count: int | None = None) -> list[float]:
        """Read a list of finite numbers, with commas between them."""
        try:
            values = [float(text) for text in str(self[key]).split(",") if text]
        except ValueError:
            raise BadRequest(key) from None
        if count not in (None, len(values)) or not all(map(math.isfinite, values)):
            raise BadRequest(key)
        return values

    def number(self, key: str) -> float:
        """Read one finite number."""
        return self.numbers(key, 1)[0]

    def index(self, key: str, count: float = math.inf) -> int:
        """Read a whole number from zero, and under `count`."""
        if (value := self.number(key)) % 1 or not 0 <= value < count:
            raise BadRequest(key)
        return int(value)

    def pairs(self, key: str) -> list[tuple[int, float]]:
        """Read pairs from a text such as "3:0.25,7:0.75". There are none if it is absent."""
        values = Query({key: self.get(key, "").replace(":", ",")}).numbers(key)
        if len(values) % 2:
            raise BadRequest(key)
        return list(zip(map(int, values[::2]), values[1::2], strict=True))

    def position(self, key: str = "at") -> list[float]:
        """Read a point."""
        if max(map(abs, point := self.numbers(key, 3))) > size_limits.COORDINATE_MM:
            raise BadRequest(key)
        return point

    def planes(self) -> dict[str, Plane]:
        """Read the planes that are given by their views' names: a centre, and two half sizes."""
        found = {}
        for view in VIEWS.keys() & self.keys():
            *centre_mm, width_mm, height_mm = self.numbers(view, 5)
            least_mm, most_mm = _HALF_SIZES_MM
            if not all(least_mm <= each <= most_mm for each in (width_mm, height_mm)):
                raise BadRequest(view)
            found[view] = Plane(view, tuple(centre_mm), (width_mm, height_mm))
        return found

    def window(self) -> Window | None:
        """Read the values that are drawn black and white, if any are given."""
        if "window" not in self:
            return None
        black, white = self.numbers("window", 2)
        return black, white


def square_planes(centre_mm: list[float], at_mm: list[float], half_mm: float) -> dict[str, Plane]:
    """Make the three views around a centre that cross in a point."""
    planes = {}
    for view, (*_, across) in VIEWS.items():
        through_mm = (at_mm[k] if k == across else centre_mm[k] for k in range(3))
        planes[view] = Plane(view, tuple(through_mm), (half_mm, half_mm))
    return planes


def chosen_plan(result: Result, query: Query) -> ChosenPlan:
    """Find the stored plan or the blend that a query names."""
    if "plan" in query:
        return choose(result.plan(query.index("plan")))
    if "shares" in query:
        return mix(result, query.pairs("shares"))
    return blend(result, query.number("s_ld"), query.number("s_bot"))
