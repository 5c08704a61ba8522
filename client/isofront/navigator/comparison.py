"""Another program's dose of the same case, scored once and shown beside ours."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isofront.readers.rtdose import DoseFile, check_belongs_to, differences_from
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import Metrics, measure_foreign


@dataclass(frozen=True, eq=False)
class Comparison:
    file: DoseFile
    metrics: Metrics
    warnings: list[str]

    @classmethod
    def of(cls, file: DoseFile, calculator: DoseCalculator) -> Self:
        warnings = check_belongs_to(file, calculator.case) + differences_from(file, calculator.case)
        metrics, more = measure_foreign(calculator.case, calculator.patient, file.dose)
        metrics = replace(metrics, beam_on_min=file.beam_on_min or np.nan)
        models = (
            f"{file.name} and these plans come from different dose models, so part of any "
            "difference between them is the models' own."
        )
        return cls(file, metrics, [models, *warnings, *more])

    @property
    def label(self) -> str:
        return self.file.name + (f", {self.file.shots} shots" if self.file.shots else "")
