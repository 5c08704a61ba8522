"""A stand-in for a planning system, which derives times from typed numbers by code of its own."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from pydicom import uid
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import isofront
from tests.support.cases import item, rtstruct, save

SECTOR_COLUMNS = [f"sector_{number}" for number in range(1, 9)]
_CUBE = np.array(list(product(range(-5, 6), repeat=3)))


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
        member = self.letters[:, None] == list(self.prescriptions)
        self.focus_rates = self.rates(self.positions_mm).diagonal()
        self.minutes = self.weights / self.focus_rates
        maxima_gy = [100 * gy / percent for gy, percent in self.prescriptions.values()]
        centres_mm = self.positions_mm
        for step_mm in (0.7, 0.1):
            nodes_mm = (centres_mm[:, None] + step_mm * _CUBE).reshape(-1, 3)
            rates = self.rates(nodes_mm)
            regions = member[cdist(nodes_mm, self.positions_mm).argmin(axis=1)].T
            for _ in range(3):  # Each target's peak moves a little with the others' times.
                peaks = (regions * (self.minutes @ rates)).argmax(axis=1)
                parts_gy = (rates[:, peaks].T * self.minutes) @ member
                self.minutes = self.minutes * (member @ np.linalg.solve(parts_gy, maxima_gy))
            self.peaks_mm = nodes_mm[peaks]
            centres_mm = np.vstack(
                [_summits(nodes_mm, r * (self.minutes @ rates)) for r in regions]
            )

    def rates(self, points_mm):
        """Gy/min as [shot, point]."""
        found = isofront.dose_rates(self.positions_mm, points_mm, **self.unit)
        return np.einsum("isc,iscp->ip", self.sectors[..., None] == [4, 8, 16], found, dtype=float)

    def dose_gy(self, points_mm):
        return self.minutes @ self.rates(points_mm)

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


def _summits(points_mm, dose_gy):
    """The six hottest points that lie a millimetre apart, since any may be near the peak."""
    found = []
    for _ in range(6):
        found.append(points_mm[dose_gy.argmax()])
        dose_gy = dose_gy * (np.linalg.norm(points_mm - found[-1], axis=1) > 1)
    return found
