"""Holds the three ways in which a case becomes a linear program. A job chooses one, once."""

from dataclasses import replace

import numpy as np

from isofront_planning.cases import Anatomy, Case, Method, Settings, build_anatomy
from isofront_planning.errors import InputError
from isofront_planning.formulation.allotment import Allotment
from isofront_planning.formulation.groups import MOST_ISOCENTRES, close_lesions
from isofront_planning.formulation.lesion_sizes import isocentre_factors, point_factors
from isofront_planning.formulation.program import Program
from isofront_planning.formulation.sampling import POINTS_PER_LIMIT

#: One matrix holds no more dose points than this, which is more than the paper's largest has.
_MOST_POINTS = 60_000
#: A speck under one shot has a smooth dose, which this many points describe.
_FEWEST_POINTS = 250
#: A user's total of dose points is raised to this many a lesion, so that every term has some.
_FEWEST_ASKED_POINTS = 300
#: A front has fewer isocentres to fit, so past this a lesion's points grow only by their root.
_FRONT_POINTS_KNEE = 2000
#: Past this, so do its isocentres. Its shots will move anyway, and half as many isocentres cost its
#: plans about 0.005 of Paddick index.
_FRONT_ISOCENTRES_KNEE = 12


class Recipe:
    """The program of the paper's appendix, whose one objective is divided among the lesions.

    The other recipes override what they do differently.
    """

    #: Whether groups of lesions that lie apart may be solved separately.
    may_decompose = False
    #: Up to this many isocentres, the second pass stays one program even then.
    most_joint_isocentres = 0
    #: The estimated gap at which the first pass stops. It only has to place the low-dose volumes.
    first_pass_tolerance = 0.01
    #: Whether the first pass solves only a coarse grid of the weights, and blends the other plans.
    blends_first_pass = False
    #: Whether each of several lesions keeps an isocentre at its centre, where one shot belongs.
    keeps_centres = False

    def anatomy(self, case: Case) -> Anatomy:
        """Model the case's structures as finely as this program needs."""
        return build_anatomy(case)

    def isocentre_counts(self, anatomy: Anatomy, total: int | None) -> np.ndarray:
        """Say how many isocentres each lesion gets. `total` is the user's number, if any."""
        wanted = _usual_counts(anatomy.areas_mm2)
        total = total or round(wanted.sum())
        if total < len(wanted):
            raise InputError(
                f"{len(wanted)} lesions need at least as many isocentres.", "isocentre_count"
            )
        spare = np.round(np.cumsum(wanted) / wanted.sum() * (total - len(wanted)))
        return 1 + np.diff(spare, prepend=0).astype(int)

    def allot(self, case: Case, anatomy: Anatomy, limit_count: int) -> Allotment:
        """Divide the dose points and the weights among the lesions."""
        budgets = self._budgets(case, anatomy)
        if case.dose_point_count is not None:
            asked = case.dose_point_count - limit_count * POINTS_PER_LIMIT
            budgets = budgets * max(asked, _FEWEST_ASKED_POINTS * len(budgets)) / budgets.sum()
        return self._allotment(anatomy, budgets)

    def rough_sizes(
        self, areas_mm2: np.ndarray, radii_mm: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Estimate each lesion's isocentres and dose points, before its shape is modelled."""
        return _usual_counts(areas_mm2), _usual_budgets(areas_mm2)

    def _budgets(self, case: Case, anatomy: Anatomy) -> np.ndarray:
        return _usual_budgets(anatomy.areas_mm2)

    def _allotment(self, anatomy: Anatomy, budgets: np.ndarray) -> Allotment:
        return Allotment.as_in_appendix(anatomy, budgets)


class _PerLesion(Recipe):
    """The program of the sliders, in which each lesion is planned as carefully as if alone."""

    may_decompose = True
    #: Its starts for the second pass are then rougher too, but that costs less than it saves.
    first_pass_tolerance = 0.03
    blends_first_pass = True
    keeps_centres = True

    def anatomy(self, case: Case) -> Anatomy:
        return build_anatomy(case, is_always_fine=True)

    def isocentre_counts(self, anatomy: Anatomy, total: int | None) -> np.ndarray:
        """Count each lesion's isocentres as if it and its close neighbours were alone."""
        if total is not None:
            return super().isocentre_counts(anatomy, total)
        areas_mm2, factors = anatomy.areas_mm2, isocentre_factors(anatomy.radii_mm)
        counts = np.empty(len(areas_mm2), int)
        for close in close_lesions(anatomy):
            counts[close] = np.maximum(
                (_usual_counts(areas_mm2[close]) * factors[close]).round(), 1
            )
        return counts

    def rough_sizes(
        self, areas_mm2: np.ndarray, radii_mm: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        counts = [_usual_counts(area) for area in areas_mm2[:, None]]
        budgets = [own_budgets(area) for area in areas_mm2[:, None]]
        return np.concatenate(counts), np.concatenate(budgets)

    def _budgets(self, case: Case, anatomy: Anatomy) -> np.ndarray:
        areas_mm2 = anatomy.areas_mm2
        budgets = np.empty(len(areas_mm2))
        # Imported kernels are never decomposed, so all of their lesions share one matrix.
        for close in [np.arange(len(budgets))] if case.kernels else close_lesions(anatomy):
            budgets[close] = own_budgets(areas_mm2[close])
        return np.maximum(budgets * point_factors(anatomy.radii_mm), _FEWEST_POINTS)

    def _allotment(self, anatomy: Anatomy, budgets: np.ndarray) -> Allotment:
        return Allotment.per_lesion(anatomy, budgets)


class _Front(_PerLesion):
    """The program of a front. It is smaller, and all plans share it so that they compare."""

    #: In a front's quick plans each lesion leans on the others' stray dose, and the block iteration
    #: then stalls. So a front is one program until its matrix nears 2 GiB.
    most_joint_isocentres = 300
    #: All plans take the low-dose volumes of the middle one, so the others' can be rougher still.
    first_pass_tolerance = 0.05

    def isocentre_counts(self, anatomy: Anatomy, total: int | None) -> np.ndarray:
        counts = super().isocentre_counts(anatomy, total)
        return _front_counts(counts) if total is None else counts

    def rough_sizes(
        self, areas_mm2: np.ndarray, radii_mm: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        counts, budgets = super().rough_sizes(areas_mm2, radii_mm)
        return (
            _front_counts(np.ceil(counts * isocentre_factors(radii_mm))),
            _front_budgets(budgets * point_factors(radii_mm)),
        )

    def _budgets(self, case: Case, anatomy: Anatomy) -> np.ndarray:
        return _front_budgets(super()._budgets(case, anatomy))

    def _allotment(self, anatomy: Anatomy, budgets: np.ndarray) -> Allotment:
        return replace(super()._allotment(anatomy, budgets), is_one_program=True)


APPENDIX = Recipe()
PER_LESION = _PerLesion()
FRONT = _Front()


def recipe_for(settings: Settings, begun: Program | None = None) -> Recipe:
    """Choose a job's recipe. One that has `begun` goes on with the program that it has."""
    if settings.front:
        return FRONT
    if begun is not None:
        return recipe_of(begun)
    are_ours = all(w.s_ld is not None or w.organs is not None for w in settings.weights)
    return PER_LESION if are_ours and settings.method == Method.ADAPTIVE else APPENDIX


def recipe_of(program: Program) -> Recipe:
    """Find the recipe with which a stored program is measured and solved again."""
    return PER_LESION if program.prices_volume else APPENDIX


def own_budgets(areas_mm2: np.ndarray) -> np.ndarray:
    """Count the dose points that each lesion would get alone. One under 0.7 cc needs fewer."""
    budgets = np.clip(8 * areas_mm2, 800, 3000) + 3.0 * areas_mm2
    return budgets * min(1, _MOST_POINTS / budgets.sum())


def _usual_budgets(areas_mm2: np.ndarray) -> np.ndarray:
    """Count dose points as the paper does: 4,000 at 0.7 cc, 9,000 at 6 cc, 22,000 at 30 cc."""
    budgets = 3000 / np.sqrt(len(areas_mm2)) + 3.0 * areas_mm2
    return budgets * min(1, _MOST_POINTS / budgets.sum())


def _usual_counts(areas_mm2: np.ndarray) -> np.ndarray:
    """Count isocentres by the surface to be shaped: 17 at 0.7 cc, 45 at 6 cc, 115 at 30 cc."""
    counts = 0.2 * areas_mm2**0.72 + 1
    return counts * min(1, max(MOST_ISOCENTRES, 3 * len(counts)) / counts.sum())


def _front_budgets(budgets: np.ndarray) -> np.ndarray:
    return np.minimum(budgets, np.sqrt(_FRONT_POINTS_KNEE * budgets))


def _front_counts(counts: np.ndarray) -> np.ndarray:
    return np.minimum(counts, np.sqrt(_FRONT_ISOCENTRES_KNEE * counts).round().astype(int))
