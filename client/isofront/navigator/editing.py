"""Edits shots for the page. Each edit is checked, and becomes a draft that can be stored."""

import numpy as np

from isofront.folder import add_solved, check_writable, load_result
from isofront.local import plan_of
from isofront.navigator.opened import Draft, OpenResult
from isofront.navigator.queries import BadRequest, Json, Query
from isofront_planning.dose import SECTORS, as_typed, from_typed
from isofront_planning.errors import InputError
from isofront_planning.results import Result
from isofront_planning.shots import ShotPlan

_EDITED = ", edited"


class Editor:
    """Queries name a set of shots. An edit adds its `kind`, and what that kind needs."""

    def __init__(self, opened: OpenResult) -> None:
        self._opened = opened

    def edit(self, query: Query) -> Json:
        """Make one edit, and return the new draft."""
        shown = self._opened.shown(query)
        if (shots := self._opened.shots_of(shown)) is None:
            raise InputError("This plan is sector times. Solve, to get shots that can be edited.")
        label = shown.label.removesuffix(_EDITED) + _EDITED
        return {"draft": self._opened.add_draft(label, _edited(shots, query))}

    def keep(self, query: Query) -> Json:
        """Store a draft as the result's next plan."""
        if not isinstance(shown := self._opened.shown(query), Draft):
            raise BadRequest("draft")
        result = finished_result(self._opened)
        plan, notes = add_solved(
            self._opened.folder, result, plan_of(self._opened.calculator, shown.shots)
        )
        return {"id": plan.plan_id, "notes": notes}


def finished_result(opened: OpenResult) -> Result:
    """Load a result that a plan is to be added to, or say why none can be."""
    result = load_result(opened.folder)
    if result.summary is None:
        raise InputError("The job has not finished. Try again once it has.")
    check_writable(opened.folder)
    return result


def shots_json(shots: ShotPlan) -> Json:
    """Describe a set of shots as it is typed, with its check."""
    shot_set = shots.shot_set
    typed_mm = as_typed(shot_set.positions_mm, shots.case.leksell).tolist()
    rows = zip(shot_set.names, shot_set.shots, typed_mm, shot_set.owners.tolist(), strict=True)
    return {
        "shots": [
            {
                "name": name,
                "owner": owner,
                "position_mm": shot.position_mm,
                "typed_mm": at_mm,
                "collimators_mm": shot.collimators_mm,
                "weight": shot.weight,
                "minutes": timed.seconds / 60,
            }
            for (name, shot, at_mm, owner), timed in zip(rows, shots.shots, strict=True)
        ],
        "prescriptions": [
            {"letter": letter, **vars(each)}
            for letter, each in zip(shot_set.letters, shot_set.prescriptions, strict=True)
        ],
        "faults": shots.faults,
        "warnings": shots.warnings,
    }


def _edited(shots: ShotPlan, query: Query) -> ShotPlan:
    match query["kind"]:
        case "add":
            sizes_mm = list(map(int, query.numbers("collimators", SECTORS)))
            return shots.add_shot(query.position(), sizes_mm, query.number("weight"))
        case "move":
            return shots.move_shot(query["shot"], query.position())
        case "type":
            at_mm = from_typed(np.array(query.position()), shots.case.leksell)
            return shots.move_shot(query["shot"], at_mm)
        case "sectors":
            sizes_mm = list(map(int, query.numbers("collimators")))
            return shots.change_shot(query["shot"], collimators_mm=sizes_mm)
        case "weight":
            return shots.change_shot(query["shot"], weight=query.number("weight"))
        case "delete":
            return shots.delete_shot(query["shot"])
        case "isodose":
            return shots.set_isodose(query["letter"], query.number("percent"))
    raise BadRequest("kind")
