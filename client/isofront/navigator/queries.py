"""Reads what the page sends. A malformed value raises ValueError or KeyError."""

import math

import numpy as np

from isofront_planning.navigation import ChosenPlan, blend, choose, mix
from isofront_planning.results import Result

Query = dict[str, str]


def chosen_plan(result: Result, query: Query) -> ChosenPlan:
    if "plan" in query:
        return choose(result.plan(int(query["plan"])))
    if "shares" in query:
        return mix(result, _pairs(query["shares"]))
    return blend(result, float(query["s_ld"]), float(query["s_bot"]))


def finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def position_of(query: Query) -> np.ndarray:
    """The point that three views cross in."""
    return np.array([finite(each) for each in query["at"].split(",")]).reshape(3)


def _pairs(text: str) -> list[tuple[int, float]]:
    """Read pairs from a text such as "3:0.25,7:0.75"."""
    pairs = (pair.split(":") for pair in text.split(",") if pair)
    return [(int(key), finite(value)) for key, value in pairs]


def clamps_of(query: Query) -> dict[int, float]:
    return dict(_pairs(query.get("clamps", "")))
