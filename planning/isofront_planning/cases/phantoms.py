"""Builds seeded synthetic cases with the sizes in the paper's Table 1, or with many metastases."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from isofront_planning.cases.case import Case, Organ, Target
from isofront_planning.cases.phantom_metastases import lumpy_metastases, round_metastases
from isofront_planning.cases.phantom_shapes import SKULL_MM, lump, skull
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours


class TableRow(NamedTuple):
    """The sizes of one case in the paper's Table 1."""

    targets: int
    volume_mm3: int
    organs: int
    isocentres: int
    matrix_width: int


#: The sizes of the paper's twenty cases.
TABLE_1 = {
    "ME01": TableRow(1, 1943, 1, 53, 4547),
    "ME02": TableRow(1, 7573, 1, 96, 9486),
    "ME03": TableRow(1, 7618, 1, 79, 9498),
    "ME04": TableRow(1, 11004, 1, 117, 10096),
    "ME05": TableRow(1, 11068, 1, 202, 11589),
    "ME06": TableRow(1, 14229, 2, 95, 15413),
    "ME07": TableRow(1, 15155, 2, 68, 16857),
    "ME08": TableRow(1, 23839, 1, 177, 18991),
    "ME09": TableRow(1, 26749, 1, 105, 19468),
    "ME10": TableRow(1, 37270, 1, 214, 26537),
    "MM01": TableRow(4, 9552, 0, 62, 16295),
    "MM02": TableRow(2, 14042, 1, 58, 20482),
    "MM03": TableRow(3, 28546, 0, 117, 31090),
    "MM04": TableRow(9, 29018, 0, 145, 34925),
    "MM05": TableRow(2, 52400, 0, 113, 40718),
    "VS01": TableRow(1, 663, 2, 17, 4046),
    "VS02": TableRow(1, 4349, 2, 25, 4870),
    "VS03": TableRow(1, 5850, 2, 32, 9564),
    "VS04": TableRow(1, 8274, 2, 21, 7645),
    "VS05": TableRow(1, 12629, 1, 49, 10179),
}
#: By indication: the prescription, how lumpy targets are, and where the first lies.
_INDICATIONS = {
    "VS": (12, 0.10, (22, 12, -25)),
    "ME": (14, 0.16, (-20, -15, -10)),
    "MM": (20, 0.07, (28, 22, 12)),
}
#: Name, limit, volume, gap to the target, and direction from it.
_ORGANS = {
    "VS": [
        ("Cochlea", 6, 70, 2.0, (0.85, -0.5, -0.1)),
        ("Brainstem", 12, 9000, 0.5, (-1, 0.1, 0.1)),
    ],
    "ME": [
        ("Optic nerve", 8, 500, 2.0, (0.6, -0.7, 0.3)),
        ("Brainstem", 12, 9000, 1.0, (0.5, 0.8, -0.3)),
    ],
    "MM": [("Brainstem", 15, 9000, 1.5, (-0.6, -0.3, -0.7))],
}
#: The paper gives these cases unequal prescriptions.
_MIXED_PRESCRIPTIONS = {"MM03", "MM04", "MM05"}
#: By name: how its metastases are drawn, and how many there are.
_METASTASES = {
    **{f"METS{count}": (round_metastases, count) for count in range(2, 101)},
    **{f"BM{count}": (lumpy_metastases, count) for count in range(4, 101)},
}


def phantom(name: str, seed: int = 0) -> Case:
    """Build a synthetic case: of the size of one in the paper's Table 1, or of many metastases.

    Args:
        name: VS01 to VS05, ME01 to ME10, or MM01 to MM05. Or, for that many brain metastases at
            20 Gy: BM4 to BM100, which are masks of real sizes, or METS2 to METS100, which are
            spheres.
        seed: Another seed gives other shapes.

    Returns:
        The case, with a skull.

    Raises:
        InputError: There is no such phantom.
    """
    name = name.strip().upper()
    if name in _METASTASES:
        draw, count = _METASTASES[name]
        contours = draw(count, np.random.default_rng([seed, count]))
        return Case([Target("Metastases", contours, 20)], skull=skull())
    if name not in TABLE_1:
        raise InputError(
            f"There is no phantom {name!r}. Choose from {', '.join(TABLE_1)}, BM4 to BM100, or "
            "METS2 to METS100."
        )
    row = TABLE_1[name]
    rng = np.random.default_rng([seed, *name.encode()])
    prescription, roughness, first = _INDICATIONS[name[:2]]
    shares = 0.72 ** np.arange(row.targets)
    targets: list[Target] = []
    for k, volume in enumerate(row.volume_mm3 * shares / shares.sum()):
        outlines = lump(volume, roughness, rng)
        centre = _free_spot(outlines, targets, rng) if k else np.array(first)
        dose = prescription - 2 * (k % 3) * (name in _MIXED_PRESCRIPTIONS)
        label = f"Metastasis {k + 1}" if row.targets > 1 else "Tumour"
        targets.append(Target(label, Contours(tuple(outlines + centre)), dose))
    organs = [
        Organ(label, _beside(targets[0], lump(volume, 0.05, rng), gap, direction), limit)
        for label, limit, volume, gap, direction in _ORGANS[name[:2]][: row.organs]
    ]
    return Case(
        targets,
        organs,
        skull(),
        isocentre_count=row.isocentres,
        dose_point_count=row.matrix_width - 8 * row.isocentres,
    )


def _free_spot(outlines: np.ndarray, others: list[Target], rng: np.random.Generator) -> np.ndarray:
    """Choose, of many spots inside the skull, the farthest from the targets placed so far."""
    spots = rng.uniform(-1, 1, (300, 3))
    spots = spots[np.linalg.norm(spots, axis=1) < 1] * (SKULL_MM - np.abs(outlines).max() - 10)
    taken = np.vstack([target.contours.outlines_mm for target in others]).reshape(-1, 3)
    return spots[KDTree(taken).query(spots)[0].argmax()]


def _beside(
    target: Target, outlines: np.ndarray, gap_mm: float, direction: tuple[float, ...]
) -> Contours:
    """Slide `outlines` towards the target until `gap_mm` is left."""
    surface = np.vstack(target.contours.outlines_mm)
    tree = KDTree(surface)
    unit = np.divide(direction, np.linalg.norm(direction))
    moved = outlines + surface.mean(axis=0) + 80 * unit
    for _ in range(12):
        moved = moved - (tree.query(moved)[0].min() - gap_mm) * unit
    return Contours(tuple(moved))
