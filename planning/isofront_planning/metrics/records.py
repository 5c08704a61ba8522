"""Defines the metrics of a plan, of its structures and of its lesions."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

#: A dose-volume histogram holds the least dose that each of these parts of the volume receives.
DVH_FRACTIONS = np.linspace(0, 1, 101)
#: Steps of 1 % are too coarse for the hottest part of a large organ, so it has these too.
HOT_FRACTIONS = np.logspace(-5, -1, 33)
#: The format of result in which today's metrics are stored.
RESULT_FORMAT = 4
#: Results of this format and later have every metric.
FORMAT_WITH_ALL_METRICS = 3


@dataclass(frozen=True)
class Conformity:
    """The ratios that say how well a dose fits a target. Each is None where it is undefined."""

    coverage: float | None = None
    selectivity: float | None = None
    gradient_index: float | None = None

    @property
    def paddick(self) -> float | None:
        """The Paddick conformity index, which is coverage × selectivity."""
        if self.coverage is None or self.selectivity is None:
            return None
        return self.coverage * self.selectivity

    @property
    def rtog_conformity(self) -> float | None:
        """The RTOG's conformity index: the prescription isodose's volume over the target's."""
        if self.coverage is None or not self.selectivity:
            return None
        return self.coverage / self.selectivity


@dataclass(frozen=True, eq=False, kw_only=True)
class StructureMetrics(Conformity):
    """One structure in one plan. Only a target has the three ratios.

    Attributes:
        coverage: As in `Metrics`, for this target alone.
        selectivity: Likewise.
        gradient_index: Likewise.
        name: As in the case.
        is_target: Otherwise it is an organ at risk.
        volume_cc: None for a bare matrix or a point.
        mean_gy: Its mean dose.
        max_gy: Its greatest dose.
        dvh_gy: 101 values. Entry n is Dn%, the least dose that the hottest n % receives.
        max_with_prior_gy: `max_gy` with what counts of the earlier dose, if the case has one.
        mean_with_prior_gy: Likewise.
        hottest_gy: 33 values: as `dvh_gy`, from 0.001 % to 10 % in eight steps a decade. None in
            format 1 results.
        dvh_with_prior_gy: `dvh_gy` with what counts of the earlier dose. None in results before
            format 3.
        hottest_with_prior_gy: Likewise.
        prescription_gy: A target's. None for an organ, and where a target's lesions differ.
        dvh_eqd2_gy: `dvh_gy` of the sum of all courses in EQD2, for an organ that has an α/β.
        hottest_eqd2_gy: Likewise.
    """

    name: str
    is_target: bool
    volume_cc: float | None
    mean_gy: float
    max_gy: float
    dvh_gy: np.ndarray
    max_with_prior_gy: float | None = None
    mean_with_prior_gy: float | None = None
    hottest_gy: np.ndarray | None = None
    dvh_with_prior_gy: np.ndarray | None = None
    hottest_with_prior_gy: np.ndarray | None = None
    prescription_gy: float | None = None
    dvh_eqd2_gy: np.ndarray | None = None
    hottest_eqd2_gy: np.ndarray | None = None

    @property
    def max_eqd2_gy(self) -> float | None:
        """The greatest sum of all courses in EQD2, for an organ that has an α/β."""
        return None if self.dvh_eqd2_gy is None else float(self.dvh_eqd2_gy[0])


@dataclass(frozen=True, kw_only=True)
class LesionMetrics(Conformity):
    """One connected part of a target in one plan. Dose outside belongs to the nearest lesion.

    Attributes:
        coverage: As in `Metrics`, for this lesion alone.
        selectivity: Likewise. None where its prescription isodose runs into another lesion's.
        gradient_index: Likewise. None where the isodose of half the prescription does.
        target: The name of its target.
        lesion: Its number in that target, from 1.
        volume_cc: Its volume.
        centre_mm: Its centre of mass, in LPS.
        d98_gy: Its near-minimum: the least dose that the hottest 98 % receives.
        max_gy: Its greatest dose.
        prescription_isodose: The prescription over `max_gy`. None if it gets no dose.
        v12_cc: Its part of the plan's V12.
        beam_on_min: Of the isocentres nearest to it. None for another program's dose.
        prescription_gy: The dose that should cover it.
        cluster: A number from 1, which it shares with the lesions whose 12 Gy isodoses merge with
            its own. None in results before format 3.
        min_gy: Its least dose, which is usually at a tip. None in results before format 4.
    """

    target: str
    lesion: int
    volume_cc: float
    centre_mm: tuple[float, ...]
    d98_gy: float
    max_gy: float
    prescription_isodose: float | None
    v12_cc: float | None
    beam_on_min: float | None
    prescription_gy: float | None = None
    cluster: int | None = None
    min_gy: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Metrics(Conformity):
    """The clinical metrics of one plan. A metric that is undefined for the case is None.

    Attributes:
        coverage: The part of the target that gets its prescription, from 0 to 1.
        selectivity: The part of the prescription isodose that is target, from 0 to 1.
        gradient_index: The volume of half the prescription over that of the prescription.
        beam_on_min: The sum over isocentres of the busiest sector's time.
        v12_cc: All that receives 12 Gy, the targets included.
        structures: Targets, then organs at risk.
        lesions: In the order of their targets. Empty for bare matrices and point targets, and in
            format 1 results.
        v12_with_prior_cc: `v12_cc` with what counts of the earlier dose, if the case has one.
        v12_outside_cc: `v12_cc` without the targets. None in format 1 results.
        v12_outside_with_prior_cc: `v12_with_prior_cc` without the targets. None before format 3.
        isodose_50_cc: For point targets: the volume that gets half of the maximum.
        isodose_20_cc: For point targets: the volume that gets a fifth of the maximum.
        format_version: The result format of the release that measured them, from 1. Formats 1
            and 2 have fewer metrics.
    """

    beam_on_min: float
    v12_cc: float | None
    structures: tuple[StructureMetrics, ...]
    lesions: tuple[LesionMetrics, ...] = ()
    v12_with_prior_cc: float | None = None
    v12_outside_cc: float | None = None
    v12_outside_with_prior_cc: float | None = None
    isodose_50_cc: float | None = None
    isodose_20_cc: float | None = None
    format_version: int = FORMAT_WITH_ALL_METRICS

    @property
    def prescription_isodose(self) -> float | None:
        """The lowest prescription isodose of any lesion."""
        return self._least("prescription_isodose")

    @property
    def rtog_homogeneity(self) -> float | None:
        """The RTOG's homogeneity index: the maximum over the prescription, in the worst lesion."""
        return 1 / self.prescription_isodose if self.prescription_isodose else None

    @property
    def least_lesion_coverage(self) -> float | None:
        """The coverage of the lesion that is covered least."""
        return self._least("coverage")

    @property
    def v12_per_lesion_cc(self) -> float | None:
        """The largest of the lesions' parts of V12."""
        return self._largest_v12_cc(range(len(self.lesions)))

    @property
    def v12_per_cluster_cc(self) -> float | None:
        """The largest V12 of any cluster: one lesion, or several whose 12 Gy isodoses merge."""
        return self._largest_v12_cc([lesion.cluster for lesion in self.lesions])

    def _largest_v12_cc(self, owners: Sequence[int | None]) -> float | None:
        parts = np.array([owners, [lesion.v12_cc for lesion in self.lesions]], float)
        if not parts.size or np.isnan(parts).any():
            return None
        return float(np.bincount(parts[0].astype(int), parts[1]).max())

    def _least(self, name: str) -> float | None:
        values = [getattr(lesion, name) for lesion in self.lesions]
        return None if None in values else min(values, default=None)

    def structure(self, name: str) -> StructureMetrics:
        """Look up one structure.

        Args:
            name: Exactly as in the case.

        Returns:
            Its metrics.

        Raises:
            KeyError: There is none of that name.
        """
        return {structure.name: structure for structure in self.structures}[name]

    def columns(self) -> dict[str, float | None]:
        """Flatten the metrics.

        Returns:
            Every single number, under the name that `plans.csv` and goals use.
        """
        ratios = ("coverage", "selectivity", "gradient_index", "paddick")
        added = "v12_outside_cc", "least_lesion_coverage", "prescription_isodose"
        values = {name: getattr(self, name) for name in (*ratios, "beam_on_min", "v12_cc", *added)}
        several = sum(structure.is_target for structure in self.structures) > 1
        for s in sorted(self.structures, key=lambda structure: structure.is_target):
            names = ("max_gy", "mean_gy", *(ratios if several and s.is_target else ()))
            values |= {f"{name}:{s.name}": getattr(s, name) for name in names}
        if self.isodose_50_cc is not None:
            values |= {"isodose_50_cc": self.isodose_50_cc, "isodose_20_cc": self.isodose_20_cc}
        if self.v12_with_prior_cc is not None:
            values["v12_with_prior_cc"] = self.v12_with_prior_cc
            for s, name in product(self.structures, ("max_with_prior_gy", "mean_with_prior_gy")):
                values[f"{name}:{s.name}"] = getattr(s, name)
        values |= {f"min_gy:{s.name}": float(s.dvh_gy[100]) for s in self.structures if s.is_target}
        values |= {name: getattr(self, name) for name in ("rtog_conformity", "rtog_homogeneity")}
        summed = (s for s in self.structures if s.dvh_eqd2_gy is not None)
        values |= {f"max_eqd2_gy:{s.name}": s.max_eqd2_gy for s in summed}
        # Another program's dose can leave a number unknown, which NaN stands for.
        return {name: None if v is None or np.isnan(v) else v for name, v in values.items()}
