"""A stand-in for a planning system, which derives times from typed numbers by code of its own."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from pydicom import uid
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import isofront
from tests.support.cases import item, rtstruct, save

SECTOR_COLUMNS = [f"sector_{number}" for number in range(1, 9)]
_AROUND_A_FOCUS = 0.8 * np.array(list(product(range(-4, 5), repeat=3)))


def tilted_frame(rng, most_deg=4):
    tilt = Rotation.from_rotvec(rng.uniform(-most_deg, most_deg, 3), degrees=True).as_matrix()
    return isofront.LeksellFrame(np.diag([1.0, -1, -1]) @ tilt, 100 + rng.uniform(-9, 9, 3))


def save_frame(frame, path):
    path.write_text(f"matrix = {frame.matrix.tolist()}\n")
    return path


@dataclass
class Typed:
    """Each array has a row for each shot. `unit` has further arguments of `dose_rates`."""

    names: list
    positions_mm: np.ndarray
    sectors: np.ndarray
    weights: np.ndarray
    #: By letter: the dose, and its isodose in per cent.
    prescriptions: dict
    unit: dict

    def __post_init__(self):
        self.letters = np.array([name.rstrip("0123456789") for name in self.names])
        self.focus_rates = self.rates(self.positions_mm).diagonal()
        self.minutes = self.weights / self.focus_rates
        self._nodes_mm = (self.positions_mm[:, None] + _AROUND_A_FOCUS).reshape(-1, 3)
        self._node_rates = self.rates(self._nodes_mm)
        member = self.letters[:, None] == list(self.prescriptions)
        maxima_gy = [100 * gy / percent for gy, percent in self.prescriptions.values()]
        for _ in range(3):  # Each target's peak moves a little with the others' times.
            self.peaks_mm = np.array([self._peak_mm(letter) for letter in self.prescriptions])
            parts_gy = (self.rates(self.peaks_mm).T * self.minutes) @ member
            self.minutes = self.minutes * (member @ np.linalg.solve(parts_gy, maxima_gy))

    def rates(self, points_mm):
        """Gy/min as [shot, point]."""
        found = isofront.dose_rates(self.positions_mm, points_mm, **self.unit)
        return np.einsum("isc,iscp->ip", self.sectors[..., None] == [4, 8, 16], found, dtype=float)

    def dose_gy(self, points_mm):
        pieces = np.array_split(points_mm, -(-len(points_mm) // 20_000))
        return np.concatenate([self.minutes @ self.rates(piece) for piece in pieces])

    def _peak_mm(self, letter):
        nearest = self.letters[cdist(self._nodes_mm, self.positions_mm).argmin(axis=1)]
        dose_gy = self.minutes @ self._node_rates * (nearest == letter)
        steps = np.vstack([np.zeros(3), 0.03 * np.eye(3), -0.03 * np.eye(3)])

        def lack(point_mm):
            at = -self.dose_gy(point_mm + steps)
            return at[0], (at[1:4] - at[4:]) / 0.06

        climbs = []
        while len(climbs) < 4 and dose_gy.any():
            start = self._nodes_mm[dose_gy.argmax()]
            dose_gy[np.linalg.norm(self._nodes_mm - start, axis=1) < 1.7] = 0
            box = np.column_stack([start - 1.5, start + 1.5])
            climbs.append(minimize(lack, start, jac=True, bounds=box, options={"maxfun": 15}))
        return min(climbs, key=lambda climb: climb.fun).x

    def save_sectors(self, path, *, with_numbers=False):
        """The table for --sectors. It may list the weights and positions that were meant, too."""
        rows = [["shot", *SECTOR_COLUMNS, "weight", "x_mm", "y_mm", "z_mm"]]
        for n, name in enumerate(self.names):
            rows.append([name, *self.sectors[n], self.weights[n], *self.positions_mm[n]])
        width = None if with_numbers else 9
        path.write_text("".join(",".join(map(str, row[:width])) + "\n" for row in rows))
        return path

    def save_rtplan(self, path):
        """As GammaPlan 11 writes one: a beam for each shot, with no word of its sectors."""
        letters = list(self.prescriptions)
        parts_gy = self.rates(self.peaks_mm) * self.minutes[:, None]
        beams, timings = [], []
        for n, name in enumerate(self.names):
            start = item(
                IsocenterPosition=self.positions_mm[n].round(4).tolist(),
                DoseRateSet=round(self.focus_rates[n], 4),
            )
            beams.append(
                item(
                    BeamNumber=n + 1,
                    BeamName=name,
                    PrimaryDosimeterUnit="MINUTE",
                    ControlPointSequence=[start],
                )
            )
            timings.append(
                item(
                    ReferencedBeamNumber=n + 1,
                    BeamMeterset=round(self.minutes[n], 4),
                    BeamDose=round(parts_gy[n, letters.index(self.letters[n])], 4),
                )
            )
        dataset = rtstruct([])
        dataset.update(
            item(
                SOPClassUID=uid.RTPlanStorage,
                Modality="RTPLAN",
                FrameOfReferenceUID="2.25.3",
                SoftwareVersions="11.1.0",
                BeamSequence=beams,
                FractionGroupSequence=[
                    item(NumberOfFractionsPlanned=1, ReferencedBeamSequence=timings)
                ],
            )
        )
        return save(dataset, path)
