"""Tables and summaries as text.

A user's name for a structure or machine appears after a prefix such as `max_gy:`, or through
`as_text`, so that a spreadsheet can never take it for a formula.
"""

import csv
import io
import json
from collections.abc import Iterable
from dataclasses import asdict
from itertools import chain
from typing import Any

import numpy as np

from isofront._version import __version__
from isofront.exports.labels import LESION_LABELS
from isofront_planning import DISCLAIMER
from isofront_planning.cases import AnyCase, Case, beam_data_of, sector_notice, source_notice
from isofront_planning.delivery import Delivery
from isofront_planning.metrics import DVH_FRACTIONS, Metrics
from isofront_planning.results import Plan, Result, Summary, pareto_ids

_BEAM_DATA = "Beam data: "
_CLINICAL = ("coverage", "selectivity", "gradient_index", "paddick", "beam_on_min", "v12_cc")
_ADDED = (
    "least_lesion_coverage", "prescription_isodose", "v12_outside", "v12_with_prior",
    "max_with_prior", "mean_with_prior", "isodose_",
)  # fmt: skip
_LAST = ("min_gy", "rtog_", "max_eqd2_gy")
#: These follow a lesion's position, so that the other columns keep their places.
_LAST_OF_A_LESION = ("prescription_gy", "cluster", "min_gy")


def pareto_set(result: Result) -> set[int]:
    """List the Pareto-optimal plans. For an unfinished result, that is among those so far."""
    return set(result.summary.pareto_ids if result.summary else pareto_ids(result.plans))


def unfinished_warning(result: Result) -> str:
    return (
        f"This result is unfinished, with {len(result.plans)} of {result.settings.total_count} "
        "plans. Its job was interrupted or still runs, and its warnings are not known."
    )


def plans_csv(result: Result) -> str:
    pareto = pareto_set(result)
    rows = [plan_row(plan, plan.plan_id in pareto) for plan in result.plans]
    return as_csv([list(rows[0]), *(row.values() for row in rows)])


def lesions_csv(result: Result) -> str:
    measured = [name for name in LESION_LABELS if name not in _LAST_OF_A_LESION]
    header = ["plan_id", "target", "lesion", *measured, "x_mm", "y_mm", "z_mm", *_LAST_OF_A_LESION]
    rows = (
        [
            plan.plan_id,
            as_text(lesion.target),
            lesion.lesion,
            *(getattr(lesion, name) for name in measured),
            *np.round(lesion.centre_mm, 2).tolist(),
            *(getattr(lesion, name) for name in _LAST_OF_A_LESION),
        ]
        for plan in result.plans
        for lesion in plan.metrics.lesions
    )
    return as_csv(chain([header], rows))


def summary_json(result: Result, summary: Summary, format_version: int) -> str:
    content = {
        "format_version": format_version,
        "isofront_version": __version__,
        "notice": DISCLAIMER,
        "method": result.settings.method,
        "seed": result.settings.seed,
        "plans": len(result.plans),
        "isocentres": len(result.formulation.isocentres_mm) - result.formulation.shot_positions,
        "fractions": getattr(result.case, "fractions", 1),
        "sources": source_notice(result.case),
    }
    return json.dumps(content | asdict(summary), indent=2) + "\n"


def shots_csv(delivery: Delivery, case: Case) -> str:
    """Tabulate the shots of one fraction, with their seconds and as they are typed."""
    shot_set, frame = delivery.shot_set, case.leksell
    assert shot_set is not None
    rows = []
    for index, (shot, typed) in enumerate(zip(delivery.shots, shot_set.shots, strict=True)):
        prescription = shot_set.prescriptions[shot_set.owners[index]]
        position_mm = np.array(shot.position_mm)
        row: dict[str, Any] = {"shot": index + 1} | _by_axis("{}_mm", position_mm)
        row["seconds"] = round(shot.seconds, 3)
        row |= {f"sector_{n}": size_mm for n, size_mm in enumerate(shot.collimators_mm, 1)}
        row |= {
            "notice": DISCLAIMER,
            "beam_data": _BEAM_DATA + beam_data_of(case),
            "fractions": case.fractions,
            "sector_numbering": sector_notice(case),
        }
        row |= _by_axis("leksell_{}_mm", frame.of(position_mm)) if frame else {}
        row |= _sources(case) | {
            "target": as_text(typed.target),
            "lesion": typed.lesion,
            "weight": typed.weight,
            "prescription_gy": f"{prescription.dose_gy:.9g}",
            "isodose_percent": f"{prescription.isodose_percent:.9g}",
            "name": shot_set.names[index],
        }
        # With this the file reads back in its own frame, whose tilt has turned the beams.
        row |= {"lps_to_leksell_mm": str(frame.matrix.tolist())} if frame else {}
        rows.append(row)
    return as_csv([list(rows[0]), *(row.values() for row in rows)])


def _by_axis(column: str, point_mm: np.ndarray) -> dict[str, Any]:
    pairs = zip("xyz", point_mm.tolist(), strict=True)
    return {column.format(axis): round(mm, 3) + 0.0 for axis, mm in pairs}


def _sources(case: AnyCase) -> dict[str, Any]:
    """The columns that say what strength and angle the times are for."""
    return {
        "dose_rate_gy_per_min": round(case.dose_rate_gy_per_min, 5),
        "gamma_angle_deg": getattr(case, "gamma_angle_deg", None),
        "date": getattr(case, "dose_rate_date", None),
        "sources": source_notice(case),
    }


def dvh_csv(metrics: Metrics, case: AnyCase) -> str:
    """Tabulate the least dose that the hottest part of each structure receives."""
    beam_data = _BEAM_DATA + beam_data_of(case)
    header = [
        "volume_percent",
        *(f"dose_gy:{s.name}" for s in metrics.structures),
        "notice",
        "beam_data",
        *(sources := _sources(case)),
    ]
    rows = [
        [
            round(100 * fraction),
            *(f"{s.dvh_gy[index]:.4f}" for s in metrics.structures),
            DISCLAIMER,
            beam_data,
            *sources.values(),
        ]
        for index, fraction in enumerate(DVH_FRACTIONS)
    ]
    return as_csv([header, *rows])


def plan_row(plan: Plan, is_pareto: bool) -> dict[str, Any]:
    """A plan's line of `plans.csv`, by column."""
    metrics = plan.metrics.columns()
    weights = asdict(plan.weights)
    row = {"plan_id": plan.plan_id, "s_ld": weights.pop("s_ld"), "s_bot": weights.pop("s_bot")}
    organs = [structure.name for structure in plan.metrics.structures if not structure.is_target]
    of_organs = zip(organs, weights.pop("organs") or (), strict=False)
    row |= {name: metrics.pop(name) for name in _CLINICAL}
    # Released columns keep their places, so these come last.
    added = {name: metrics.pop(name) for name in list(metrics) if name.startswith(_ADDED)}
    last = {name: metrics.pop(name) for name in list(metrics) if name.startswith(_LAST)}
    row |= {"objective": plan.objective, "status": plan.status, "pareto": int(is_pareto)} | metrics
    row |= {"lower_bound": plan.lower_bound, "gap": plan.gap, "iterations": plan.iterations}
    row |= {f"w_{name}": weight for name, weight in weights.items()} | added
    row |= {f"w_organ:{name}": w for name, w in of_organs} | {"shots": len(plan.shots) or None}
    return row | {"faults": as_text("; ".join(plan.faults)) if plan.faults else None} | last


def as_text(name: str) -> str:
    """A user's text, quoted if a spreadsheet would take it for a formula."""
    return f"'{name}" if name.lstrip()[:1] in tuple("=+-@") or name[0] in "\t\r\n" else name


def as_csv(rows: Iterable[Iterable[Any]]) -> str:
    csv.writer(buffer := io.StringIO()).writerows(rows)
    return buffer.getvalue()
