"""Models 192 diverging beams, each attenuated along its own path through the skull.

Each collimator has channels of its own, and so ring angles of its own. At a distance t from the
focus towards a source at distance L, w from the beam's axis sideways, and v from it along the
machine's meridian,

    rate = output · m² · exp(−μ·(depth − t)) · profile(m²·(w² + (v / e)²)),     m = L / (L − t)
    profile(q) = (1 − f) / (1 + max(0, a + b·q)¹⁶)  +  f / (1 + (q / s²)²)

e makes the beam elliptical. The profile's first term is an edge close to a logistic one, and the
second is scatter. Neither needs a transcendental function, so the sum over beams vectorises, and
no table has to approximate it.
"""

from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from itertools import repeat
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from isofront_planning.dose.frame import LeksellFrame
from isofront_planning.dose.machine import COLLIMATORS_MM, SECTORS, Machine, machine_axes
from isofront_planning.geometry import Shape
from isofront_solver.backends import Array, Backend
from isofront_solver.backends.threads import in_threads

#: The power in the profile above. Four squarings give it, and it is close to a logistic edge.
_EDGE_POWER = 16
#: A ray is sampled this often. The skull's level set places its crossing between samples.
_RAY_STEP_MM = 4.0
#: No ray runs further than this inside a head.
_RAY_LENGTH_MM = 280.0
#: A thread takes this many points at a time, enough to outweigh handing them over.
_POINTS_A_THREAD = 4096
#: Every third source gives a dose that is good enough for an estimate.
ROUGH_SOURCE_STEP = 3


@dataclass(frozen=True, eq=False)
class BeamModel:
    """The beams of a machine, aimed at some isocentres in one head."""

    isocentres_mm: np.ndarray
    #: The machine's axes in LPS, as rows.
    axes: np.ndarray
    #: [sector, source]: the sine and cosine of its azimuth.
    azimuths: np.ndarray
    #: [source, collimator]: the sine and cosine of the polar angle, each also over e; 1 / L; a; b;
    #: 1 / s²; and the edge's and tail's rates in air at the focus.
    beams: np.ndarray
    #: [isocentre, sector, source, collimator]: the tissue that each beam crosses to its focus.
    depths_mm: np.ndarray
    attenuation_per_mm: float

    def rates(self, backend: Backend, points_mm: np.ndarray) -> Array:
        """Compute Gy/min as [isocentre · sector · collimator, point], on the back end's device."""
        arrays = [backend.upload(array) for array in self._inputs(points_mm)]
        isocentres, sectors, sources, collimators = self.depths_mm.shape
        out = backend.xp.zeros((isocentres * sectors * collimators, len(points_mm)), np.float32)
        mu = np.float32(self.attenuation_per_mm)
        if backend.runs_cuda:
            sizes = map(np.int64, (len(points_mm), isocentres, sectors, sources))
            threads = len(points_mm) * isocentres * sectors
            backend.launch(cuda_source(), "beam_rates", threads, *arrays, mu, *sizes, out)
        else:
            _cpu_kernel()(*arrays, mu, np.ones(len(out), np.float32), out)
        return out

    def dose_gy(self, times_min: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
        """Compute one plan's dose on all of the host's cores, without forming its rates."""
        times = np.array(times_min, np.float32).ravel()
        mu = np.float32(self.attenuation_per_mm)

        def part(points: np.ndarray) -> np.ndarray:
            dose = np.zeros((1, len(points)), np.float32)
            _cpu_kernel()(*self._inputs(points), mu, times, dose)
            return dose[0]

        return np.concatenate(
            in_threads(part, np.array_split(points_mm, 1 + len(points_mm) // _POINTS_A_THREAD))
        )

    def _inputs(self, points_mm: np.ndarray) -> list[np.ndarray]:
        centre = self.isocentres_mm.mean(axis=0)  # Keeps float32 exact far from the origin.
        inputs = (
            self.axes @ points_mm.T - (self.axes @ centre)[:, None],
            (self.isocentres_mm - centre) @ self.axes.T,
            self.azimuths,
            self.beams,
            self.depths_mm,
        )
        return [np.ascontiguousarray(array, dtype=np.float32) for array in inputs]

    def of_isocentres(self, index: np.ndarray) -> Self:
        """Keep only some of the isocentres."""
        return replace(
            self, isocentres_mm=self.isocentres_mm[index], depths_mm=self.depths_mm[index]
        )

    def thinned(self, step: int) -> Self:
        """Keep every `step`-th source, made stronger. Near the focus, the dose hardly changes."""
        kept = slice(step // 2, None, step)
        beams = self.beams[kept].copy()
        beams[..., -2:] *= self.beams[..., -2:].sum(axis=0) / beams[..., -2:].sum(axis=0)
        return replace(
            self, azimuths=self.azimuths[:, kept], beams=beams, depths_mm=self.depths_mm[:, :, kept]
        )

    def moved_to(self, isocentres_mm: np.ndarray) -> Self:
        """Aim at other isocentres without tracing rays: each takes the nearest one's depths."""
        nearest = cdist(isocentres_mm, self.isocentres_mm).argmin(axis=1)
        return replace(self, isocentres_mm=isocentres_mm, depths_mm=self.depths_mm[nearest])

    def of_sector(self, sector: int) -> Self:
        """Keep only one sector."""
        return replace(
            self, azimuths=self.azimuths[[sector]], depths_mm=self.depths_mm[:, [sector]]
        )


def build_beam_model(
    machine: Machine,
    isocentres_mm: np.ndarray,
    skull: Shape | None,
    dose_rate_gy_per_min: float,
    gamma_angle_deg: float,
    frame: LeksellFrame | None = None,
) -> BeamModel:
    """Trace each beam through the skull. Without one, all cross the calibration depth."""
    azimuths = machine.azimuths
    if skull is None:
        shape = len(isocentres_mm), *azimuths.shape, len(COLLIMATORS_MM)
        depths = np.full(shape, machine.calibration_depth_mm)
    else:
        directions = machine.directions(gamma_angle_deg, frame)
        depths = np.stack(
            in_threads(path_lengths_mm, repeat(skull), isocentres_mm, repeat(directions))
        )
    return BeamModel(
        isocentres_mm,
        machine_axes(gamma_angle_deg, frame),
        np.dstack([np.sin(azimuths), np.cos(azimuths)]),
        _beams(machine, dose_rate_gy_per_min),
        depths,
        float(machine.attenuation_per_mm),
    )


def _beams(machine: Machine, dose_rate_gy_per_min: float) -> np.ndarray:
    """Compute `BeamModel.beams` from a machine's tables, calibrated to the dose rate."""
    ring = machine.ring_of_source
    radius = machine.edge_radius_mm.T[ring]
    b = 1 / (2 * _EDGE_POWER * radius * machine.edge_width_mm.T[ring])
    a = 1 - b * radius**2
    tail = machine.tail_fraction.T[ring]
    on_axis = (1 - tail) / (1 + np.maximum(a, 0) ** _EDGE_POWER) + tail
    share = machine.ring_output.T[ring] / (SECTORS * machine.ring_output.T[ring].sum(axis=0))
    to_air = np.exp(machine.attenuation_per_mm * machine.calibration_depth_mm)
    output = dose_rate_gy_per_min * to_air * machine.output_factors * share / on_axis
    polar = machine.polar_angles
    sin, cos = np.sin(polar), np.cos(polar)
    elongation = machine.elongation.T[ring]
    inverse_distance = np.broadcast_to(1 / machine.source_distance_mm[ring, None], polar.shape)
    geometry = sin, cos, sin / elongation, cos / elongation, inverse_distance
    profile = a, b, machine.tail_radius_mm.T[ring] ** -2, output * (1 - tail), output * tail
    return np.dstack([*geometry, *profile])


def path_lengths_mm(skull: Shape, start_mm: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Measure the length of each ray that lies inside the skull."""
    steps = np.arange(0, _RAY_LENGTH_MM, _RAY_STEP_MM)
    level = skull.level(start_mm + directions[..., None, :] * steps[:, None])
    near, far = level[..., :-1], level[..., 1:]
    inside = np.clip(-np.minimum(near, far) / (np.abs(near - far) + 1e-9), 0, 1)
    return inside.sum(axis=-1) * _RAY_STEP_MM


@cache
def cuda_source() -> str:
    """Read the source of the GPU's kernel."""
    return files(__package__).joinpath("beam_rates.cu").read_text(encoding="utf-8")


def _cpu_kernel() -> Any:
    from isofront_planning.dose.beam_rates import sum_beams  # Loads the JIT compiler.

    return sum_beams
