"""What the public interface computes anew from a stored result, as values that JSON can hold.

To record a release's: python -m tests.support.recomputed FOLDER [PLAN] > FOLDER.json
"""

import json
import sys
import tempfile
from pathlib import Path

import highspy
import numpy as np
import pydicom
from scipy.interpolate import RegularGridInterpolator

import isofront

PLAN_ID = 1


def recompute(folder, plan_id=PLAN_ID):
    result = isofront.load_result(folder)
    plan = result.plan(plan_id)
    delivery = isofront.deliver(result, plan)
    with tempfile.TemporaryDirectory() as scratch:
        for form in ("rtdose", "mps"):
            isofront.export(result, plan, form, Path(scratch, f"plan.{form}"))
        dose_gy = _dose_gy(Path(scratch, "plan.rtdose"), result.formulation.isocentres_mm)
        program = _program(Path(scratch, "plan.mps"))
    shots = sorted(delivery.shots, key=lambda shot: (shot.isocentre, shot.collimators_mm))
    return {
        "metrics": delivery.before.columns(),
        "shot_seconds": {f"{shot.isocentre} {shot.collimators_mm}": shot.seconds for shot in shots},
        "dose_gy": dose_gy,
        "program": program,
    }


def _dose_gy(path, isocentres_mm):
    """At each isocentre, and 4 mm from it along each axis."""
    dose = pydicom.dcmread(path)
    origin = np.array(dose.ImagePositionPatient, float)[::-1]
    steps = [float(dose.PixelSpacing[0]) * np.arange(n) for n in dose.pixel_array.shape]
    axes = [start + along for start, along in zip(origin, steps, strict=True)]
    at = RegularGridInterpolator(axes, dose.pixel_array * float(dose.DoseGridScaling))
    points = isocentres_mm[:, None] + 4 * np.eye(4, 3)
    return at(points.reshape(-1, 3)[:, ::-1]).round(4).tolist()


def _program(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.run()
    lp = highs.getLp()
    return {
        "rows": lp.num_row_,
        "columns": lp.num_col_,
        "sum_of_costs": float(np.sum(lp.col_cost_)),
        "sum_of_magnitudes": float(np.abs(lp.a_matrix_.value_).sum()),
        "optimum": highs.getObjectiveValue(),
    }


if __name__ == "__main__":
    print(json.dumps(recompute(sys.argv[1], *map(int, sys.argv[2:])), indent=1))
