"""Holds `isofront import`, and prints a user's own shots for that and for `evaluate`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from isofront.cli import options
from isofront.cli.output import print_plans, print_scores, print_table
from isofront.cli.terminal import say, warn
from isofront.exports.labels import score_json
from isofront.folder import add_solved, check_writable, load_result
from isofront.local import plan_of
from isofront.own_shots import plan_in
from isofront.readers.leksell import read_leksell
from isofront.readers.shot_inputs import read_shot_file
from isofront_planning import DISCLAIMER
from isofront_planning.cases import beam_data_warnings
from isofront_planning.dose import as_typed
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, tally
from isofront_planning.shots import ShotPlan


def import_shots(
    folder: options.ResultFolder,
    file: Annotated[Path, Argument(metavar="SHOTS", help="A CSV of shots, or an RTPLAN.")],
    sectors: options.Sectors = None,
    leksell: options.Leksell = None,
    as_json: options.AsJson = False,
) -> None:
    """Add your own shots to a result, as a plan."""
    result = load_result(folder)
    if result.summary is None:
        raise InputError("That job has not finished. Import shots once it has.")
    check_writable(folder)
    calculator = DoseCalculator(result, as_stored=False)
    frame = read_leksell(leksell) if leksell else None
    found = read_shot_file(file, sectors, frame or calculator.case.leksell)
    shots = plan_in(found, calculator.shot_meter, frame)
    plan, unstored = add_solved(folder, result, plan_of(calculator, shots))
    warnings = [*shots.warnings, *unstored, *beam_data_warnings(result.case)]
    if as_json:
        content = {"plan_id": plan.plan_id, **shots_json(shots), "metrics": plan.metrics.columns()}
        print(json.dumps(content | {"warnings": warnings, "notice": DISCLAIMER}, indent=2))
        return
    print_typed(shots)
    print_plans(result, [plan])
    print_scores(shots.scores)
    for warning in (*warnings, *fault_warnings(shots)):
        warn(warning)
    told = f"These shots are plan {plan.plan_id}."
    if plan.faults:
        told += f" It cannot be exported, but `solve --from {plan.plan_id}` can mend it."
    say(f"{told} {DISCLAIMER}")


def shots_json(shots: ShotPlan) -> dict[str, Any]:
    """List the keys that `--json` gives a user's own shots."""
    return {
        **vars(tally(shots.shots, SECONDS_BETWEEN_SHOTS)),
        "met": not shots.faults and all(score.is_met for score in shots.scores),
        "deliverable": not shots.faults,
        "faults": shots.faults,
        "goals": list(map(score_json, shots.scores)),
    }


def fault_warnings(shots: ShotPlan) -> list[str]:
    """Warn of shots that cannot be delivered."""
    return [f"These shots CANNOT be delivered: {'; '.join(shots.faults)}."] if shots.faults else []


def print_typed(shots: ShotPlan) -> None:
    """Print each shot as it is typed, with its minutes."""
    shot_set, frame = shots.shot_set, shots.case.leksell
    rows = (
        [
            name,
            *(f"{mm:z.1f}" for mm in position_mm),
            " ".join(str(size_mm or "B") for size_mm in typed.collimators_mm),
            f"{typed.weight:.2f}",
            f"{shot_set.prescriptions[owner].isodose_percent:.3g} %",
            f"{shot.seconds / 60:.2f}",
        ]
        for name, position_mm, typed, owner, shot in zip(
            shot_set.names,
            as_typed(shot_set.positions_mm, frame),
            shot_set.shots,
            shot_set.owners.tolist(),
            shots.shots,
            strict=True,
        )
    )
    axes = ["Leksell X", "Y", "Z"] if frame else ["DICOM x", "y", "z"]
    print_table(["Shot", *axes, "Sectors", "Weight", "Isodose", "Minutes"], rows)
