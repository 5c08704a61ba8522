"""Holds all that the second pass takes from the first, so that a job can resume between them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from isofront_planning.formulation import POINT_ARRAYS, Average, DosePoints, Program
from isofront_planning.passes.samples import Sample
from isofront_solver import PrimalDual

_MEAN = "mean_"


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The state of a job between its two passes."""

    isocentres_mm: np.ndarray
    sample: Sample
    #: Where the coarsest plans start.
    starts: dict[int, PrimalDual]

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Flatten it to named arrays, which a gateway stores."""
        sample = self.sample
        starts = self.starts.values()
        points = sample.program.points
        values: dict[str, Any] = {name: getattr(points, name) for name in POINT_ARRAYS}
        for index, mean in points.means.items():
            values[f"{_MEAN}{index}"] = np.column_stack([mean.points_mm, mean.shares])
        values |= {
            "isocentres_mm": self.isocentres_mm,
            "beam_on_scale": sample.program.beam_on_scale,
            "limit_names": np.array(sample.limit_names, dtype=str),
            "masks": sample.masks,
            "low_dose_count": sample.low_dose_count,
            "start_ids": list(self.starts),
            "start_t": [start.t for start in starts],
            "start_x": [start.x for start in starts],
        }
        return {name: np.asarray(value) for name, value in values.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> Self:
        """Rebuild it from `to_arrays`, of this or an earlier release."""
        means = {
            int(name.removeprefix(_MEAN)): Average(array[:, :3], array[:, 3])
            for name, array in arrays.items()
            if name.startswith(_MEAN)
        }
        points = DosePoints(**{name: arrays[name] for name in POINT_ARRAYS}, means=means)
        program = Program(points, float(arrays["beam_on_scale"]))
        names = arrays["limit_names"].tolist()
        count = int(arrays["low_dose_count"])
        starts = zip(arrays["start_ids"], arrays["start_t"], arrays["start_x"], strict=True)
        sample = Sample(program, names, arrays["masks"], count)
        return cls(
            arrays["isocentres_mm"], sample, {int(i): PrimalDual(t, x) for i, t, x in starts}
        )
