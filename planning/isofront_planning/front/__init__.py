"""Spreads a number of plans over a case's Pareto front, and bounds their distance from it."""

from isofront_planning.front.error import front_error
from isofront_planning.front.levels import first_shards, whole_front
from isofront_planning.front.weight_space import WeightSpace

__all__ = ["WeightSpace", "first_shards", "front_error", "whole_front"]
