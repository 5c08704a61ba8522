"""Whatever is asked, an exported dose keeps every limit, or there is a refusal and no file.

The doses are read back with pydicom and SciPy, on points of the exact shapes. Set ISOFRONT_DRAWS
to run more cases than CI does.
"""

import csv
import os
import re

import numpy as np
import pydicom
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import qmc

from tests.support.cases import rtstruct, save, solid
from tests.support.doses import rtdose
from tests.support.processes import invoke

DRAWS = int(os.environ.get("ISOFRONT_DRAWS", "6"))
SOBOL = 2 * qmc.Sobol(3, seed=0).random(2**18) - 1
BALL = SOBOL[np.linalg.norm(SOBOL, axis=1) < 1]
SURFACE = BALL / np.linalg.norm(BALL, axis=1, keepdims=True)


class Spheroid:
    def __init__(self, centre, radius, stretch=1.0):
        self.centre = np.array(centre, float)
        self.axes = radius * np.array([1, 1, stretch])
        self.cc = 4 / 3 * np.pi * self.axes.prod() / 1000

    def outlines(self):
        radius, _, half = self.axes
        planes = 2 * round(half / 0.3)
        return solid(
            lambda z: radius * np.sqrt(1 - (z / half) ** 2), -half, half, planes, self.centre
        )

    def surface(self):
        """With the rims of the end slabs, which reach half a spacing beyond their contours."""
        bottom, second, *_, top = self.outlines()
        rise = (second[0] - bottom[0]) * [0, 0, 0.5]
        return np.vstack([self.centre + SURFACE * self.axes, bottom - rise, top + rise])

    def figure(self, dose_at, metric):
        """A metric as the requirement writes it, in that requirement's unit."""
        doses = dose_at(self.centre + BALL * self.axes)
        if metric == "max":
            return max(doses.max(), dose_at(self.surface()).max())
        if metric == "mean":
            return doses.mean()
        kind, amount, unit = re.fullmatch(r"([DV])([\d.]+)(\w+|%)", metric).groups()
        if kind == "V":
            return (doses >= float(amount)).mean() * self.cc
        return np.quantile(doses, 1 - float(amount) / (100 if unit == "%" else self.cc))


def read_back(path):
    dose = pydicom.dcmread(path)
    steps = [np.array(dose.GridFrameOffsetVector, float)]
    steps += [
        float(mm) * np.arange(n)
        for mm, n in zip(dose.PixelSpacing, (dose.Rows, dose.Columns), strict=True)
    ]
    axes = [
        float(start) + each
        for start, each in zip(dose.ImagePositionPatient[::-1], steps, strict=True)
    ]
    at = RegularGridInterpolator(axes, dose.pixel_array * float(dose.DoseGridScaling))
    return lambda points: at(points[:, ::-1])


def direction(rng):
    vector = rng.normal(size=3)
    return vector / np.linalg.norm(vector)


def draw_shapes(rng):
    """One to three lesions, and one or two organs up to 3 mm from the first."""
    first = Spheroid((0, 0, 0), rng.uniform(2, 6), rng.uniform(0.7, 1.8))
    away = direction(rng)
    lesions = [first, Spheroid(-24 * away, rng.uniform(1.5, 4)), Spheroid(-42 * away, 2)]
    organs = {}
    for name, radius in list({"Nerve": rng.uniform(1.8, 3), "Stem": rng.uniform(5, 9)}.items())[
        : rng.integers(1, 3)
    ]:
        towards = away + 0.7 * direction(rng)
        towards /= np.linalg.norm(towards)
        reach = 1 / np.linalg.norm(towards / first.axes)
        organs[name] = Spheroid((reach + radius + rng.uniform(0.3, 3)) * towards, radius)
    return lesions[: rng.choice([1, 1, 2, 3])], organs


def draw_priors(rng, folder, organs):
    """Flags, and each dose with its factor."""
    flags, doses = [], []
    for number in range(rng.choice([0, 0, 1, 2])):
        centre = organs["Nerve"].centre + rng.uniform(0, 12) * direction(rng)
        peak, width, factor = rng.uniform(1, 4), rng.uniform(4, 15), round(rng.uniform(0.3, 1), 2)

        def bump(points, centre=centre, peak=peak, width=width):
            return peak * np.exp(-((points - centre) ** 2).sum(axis=1) / (2 * width**2))

        dataset = rtdose(bump, np.arange(-60, 61, 2.0), half_width=60, step=2.0)
        path = save(dataset, folder / f"earlier{number}.dcm")
        flags += ["--prior", path, "--prior-factor", factor]
        doses.append((factor, read_back(path)))
    return flags, doses


def draw_limits(rng, organs, prescription):
    """Each as a structure, a metric, a bound and its unit."""
    limits = []
    for name, organ in organs.items():
        gy = [
            round(prescription * rng.uniform(low, low + 0.35), 1)
            for low in (0.5, 0.22, 0.4, 0.3, 0.35)
        ]
        cc = round(organ.cc * rng.uniform(0.03, 0.3), 3)
        kinds = [("max", gy[0], "Gy"), ("mean", gy[1], "Gy"), (f"D{cc:g}cc", gy[2], "Gy")]
        kinds += [("D20%", gy[3], "Gy"), (f"V{gy[4]:g}Gy", cc, "cc")]
        limits += [(name, *kinds[k]) for k in rng.permutation(5)[: rng.integers(1, 4)]]
    if rng.random() < 0.4:
        limits.append(("Lesions", "max", round(prescription * rng.uniform(1.3, 2.2), 1), "Gy"))
    return limits


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(DRAWS))
def test_an_export_keeps_every_limit_or_is_refused(seed, tmp_path, record_property, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    rng = np.random.default_rng(seed)
    lesions, organs = draw_shapes(rng)
    prescription = int(rng.integers(12, 23))
    prior_flags, priors = draw_priors(rng, tmp_path, organs)
    limits = draw_limits(rng, organs, prescription)
    isodoses = (
        [(0.4, 0.6), (0.55, 0.75), (0.3, 0.45)][rng.integers(3)] if rng.random() < 0.3 else None
    )
    required = [f"{name} {metric} <= {bound} {unit}" for name, metric, bound, unit in limits]
    required += [f"isodose >= {isodoses[0]}, isodose <= {isodoses[1]}"] if isodoses else []
    drawn = [("Lesions", [line for each in lesions for line in each.outlines()])]
    save(
        rtstruct(drawn + [(name, o.outlines()) for name, o in organs.items()]), tmp_path / "rs.dcm"
    )
    (case := tmp_path / "case.toml").write_text(
        f'structures = "rs.dcm"\nisocentre_count = {3 * len(lesions) + 2}\ngrid = 1\n'
        f'dose_point_count = 2500\n[[target]]\nname = "Lesions"\nprescription_gy = {prescription}\n'
    )
    folder, out = tmp_path / "result", tmp_path / "dose.dcm"
    cap = int(rng.choice([1, 1, 2, 3, 4, 6]))
    mode = "--fixed-shots" if rng.random() < 0.3 else "--move-shots"

    done = invoke(
        "plan", case, "--require", ", ".join(required), *prior_flags, "--out", folder, status=None
    )
    choice = "--plan", 0, "--max-shots", cap, mode
    if not done.returncode and rng.random() < 0.3:
        done = invoke("solve", folder, f"shots <= {cap}, coverage >= 97 %", mode, status=None)
        choice = "--plan", 1
    if not done.returncode:
        done = invoke("export", folder, *choice, "--format", "rtdose", "--out", out, status=None)
    if done.returncode:
        error = done.stderr.rpartition("Error: ")[2]
        record_property("outcome", error)
        assert done.returncode == 2
        assert re.search("is broken|need at least|gets no shot|used up|Widen the range", error)
        assert not out.exists()
        return

    today = read_back(out)

    def total(points):
        return today(points) + sum(factor * dose(points) for factor, dose in priors)

    fullest = 0, ""
    for name, metric, bound, unit in limits:
        shapes, dose = (lesions, today) if name == "Lesions" else ([organs[name]], total)
        figure = max(shape.figure(dose, metric) for shape in shapes)
        assert figure <= bound, (name, metric)
        fullest = max(fullest, (figure / bound, f"{name} {metric}"))
        words = f"{name} {metric}{'imum' * (metric == 'max')} ≤ {bound:g} {unit}"
        printed = re.search(rf"{re.escape(words)} \(required.*?\) +(\S+) {unit} +met", done.stdout)
        near = {"rel": 0.03} if unit == "Gy" else {"abs": 0.02 * shapes[0].cc}
        assert float(printed[1]) == pytest.approx(figure, **near), (name, metric)
    for lesion in lesions if isodoses else ():
        # A grid's nodes miss the very peak.
        assert isodoses[0] <= prescription / lesion.figure(today, "max") <= 1.01 * isodoses[1]
    invoke("export", folder, *choice, "--format", "shots", "--out", tmp_path / "shots.csv")
    with (tmp_path / "shots.csv").open() as file:
        shots = np.array([[float(row[f"{a}_mm"]) for a in "xyz"] for row in csv.DictReader(file)])
    nearest = np.linalg.norm(shots[:, None] - [each.centre for each in lesions], axis=2).argmin(
        axis=1
    )
    assert set(nearest) == set(range(len(lesions)))
    assert len(shots) <= cap or choice == ("--plan", 1)
    record_property("outcome", f"Exported at {fullest[0]:.4f} of the limit on {fullest[1]}.")
