"""Chooses among a result's plans: by goals, by blending, with sliders, or by refining one.

Over shots, a slider takes the member that is near its value and loses least elsewhere. Over sector
times, its move is a small LP over the plans' shares, which minimises the worst loss among the other
criteria, each as a part of its range. That takes metrics to blend linearly. So the blend is
measured, and found again with a correction if it misses the value or passes a clamp.
"""

from isofront_planning.navigation.blend_meter import BlendMeter
from isofront_planning.navigation.blends import ChosenPlan, blend, choose, mix
from isofront_planning.navigation.criteria import is_wanted, just_noticeable, shortfall, trade_offs
from isofront_planning.navigation.refining import REFINED_GAP, refine_plan
from isofront_planning.navigation.selection import Selection, select, select_by
from isofront_planning.navigation.shot_sliders import ShotSliders
from isofront_planning.navigation.sliders import Sliders

__all__ = [
    "REFINED_GAP",
    "BlendMeter",
    "ChosenPlan",
    "Selection",
    "ShotSliders",
    "Sliders",
    "blend",
    "choose",
    "is_wanted",
    "just_noticeable",
    "mix",
    "refine_plan",
    "select",
    "select_by",
    "shortfall",
    "trade_offs",
]
