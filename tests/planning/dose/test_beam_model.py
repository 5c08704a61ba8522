from dataclasses import replace

import numpy as np
import pytest

import isofront
from isofront import InputError
from isofront_planning.dose import (
    Machine,
    build_beam_model,
    default_machine_toml,
    first_machine_toml,
)
from isofront_planning.geometry import build_shape, stack_up
from isofront_solver import open_backend
from tests.support.cases import ball

MACHINE = Machine.from_toml(default_machine_toml())
ORIGIN = np.zeros((1, 3))


@pytest.fixture(scope="module")
def phantom():
    return build_shape(stack_up(ball(80, planes=64))[0])


def rates(skull, points, isocentre=ORIGIN, dose_rate=3.0, angle=90):
    """[sector, collimator, point]"""
    model = build_beam_model(MACHINE, isocentre, skull, dose_rate, angle)
    return model.rates(open_backend("cpu"), points).reshape(8, 3, -1)


def edges(x, profile):
    peak = profile.argmax()
    return np.interp(0.5, profile[:peak], x[:peak]), np.interp(-0.5, -profile[peak:], x[peak:])


@pytest.mark.slow
@pytest.mark.parametrize("column", range(9))
def test_profiles_match_gammaplan(data, phantom, column):
    table = np.loadtxt(data / "beam-profiles/profiles.csv", delimiter=",", skiprows=1)
    offsets = table[:, 0]
    measured = table[:, 1 + column]
    x = np.arange(-61, 61, 0.02)
    model = rates(phantom, np.outer(x, np.eye(3)[column % 3])).sum(axis=0)[column // 3]
    model /= model.max()
    left, right = edges(x, model)
    assert right - left == pytest.approx(np.ptp(edges(offsets, measured)), abs=0.2)
    # The published profiles are centred between their half-maximum points.
    counted = measured > 0.05
    distance = offsets[counted, None] - (x - (left + right) / 2)
    difference = measured[counted, None] - model
    gamma = np.hypot(distance / 0.3, difference / 0.02).min(axis=1)
    assert (gamma <= 1).mean() >= 0.99


@pytest.mark.parametrize("dose_rate", [3.0, 1.7])
def test_calibration_and_output_factors(phantom, dose_rate):
    found = rates(phantom, ORIGIN, dose_rate=dose_rate).sum(axis=0)[:, 0]
    np.testing.assert_allclose(found, dose_rate * np.array([0.814, 0.900, 1]), rtol=2e-3)


def test_each_beam_is_attenuated_by_its_chord_of_the_sphere(phantom):
    centre = np.array([[35.0, -20, 10]])
    directions = MACHINE.directions(90)[:, :, 2]
    along = directions @ centre[0]
    depths = np.sqrt(along**2 + 80**2 - (centre**2).sum()) - along
    outputs = MACHINE.ring_output[2, MACHINE.ring_of_source]
    expected = 3 * (outputs * np.exp(-0.00633 * (depths - 80))).sum(axis=1) / (8 * outputs.sum())
    assert directions.shape == (8, 24, 3)
    np.testing.assert_allclose(rates(phantom, centre, centre)[:, 2, 0], expected, rtol=5e-3)


def test_sector_1_is_anterior_and_the_gamma_angle_pitches_about_x():
    level = MACHINE.directions(90)
    pitched = MACHINE.directions(110)
    assert level[0, ..., 1].max() < 0 < level[4, ..., 1].min()
    np.testing.assert_allclose(pitched[..., 0], level[..., 0])
    turn = np.angle(
        (pitched[..., 1] + 1j * pitched[..., 2]) / (level[..., 1] + 1j * level[..., 2]), deg=True
    )
    np.testing.assert_allclose(turn, 20)


def test_a_faulty_machine_file_names_its_key():
    with pytest.raises(InputError, match="output_factors"):
        Machine.from_toml(default_machine_toml().replace("0.814, ", ""))


def test_single_sectors_match_the_published_rates(data):
    """With one scale a sector, since the depths of that instance are not known."""
    folder = data / "sector-duration"
    names = "tumor", "ring", "OAR1", "OAR2"
    given = np.vstack([np.loadtxt(folder / f"doseRateMatrix_{name}.txt") for name in names])
    given = given.reshape(85, 2, 3, 8).transpose(1, 3, 2, 0)
    points = np.loadtxt(
        folder / "fitted-positions.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3)
    )
    model = isofront.dose_rates([[0, 0, 0], [0.83, -3.06, -0.01]], points)
    over = {"axis": (0, 2, 3), "keepdims": True}
    scales = (model * given).sum(**over) / (model**2).sum(**over)
    errors = (model - given / scales) / (3 / 8 * np.array([[0.814], [0.9], [1]]))
    assert np.sqrt((errors**2).mean(axis=(0, 1, 3))).max() <= 0.015
    assert np.abs(errors).max() <= 0.1


def formula(machine, point):
    """The module's formula in float64, beam by beam, as [sector, collimator]."""
    ring = machine.ring_of_source
    along = machine.directions(100)
    polar = np.degrees(machine.polar_angles[np.unique(ring, return_index=True)[1]]).T
    meridian = replace(machine, polar_angle_deg=polar + 90).directions(100)
    t, v = along @ point, meridian @ point
    m = 1 / (1 - t / machine.source_distance_mm[ring, None])
    q = m**2 * (point @ point - t**2 - v**2 + (v / machine.elongation.T[ring]) ** 2)
    radius, f = machine.edge_radius_mm.T[ring], machine.tail_fraction.T[ring]

    def profile(q):
        edge = np.maximum(1 + (q - radius**2) / (32 * radius * machine.edge_width_mm.T[ring]), 0)
        return (1 - f) / (1 + edge**16) + f / (1 + (q / machine.tail_radius_mm.T[ring] ** 2) ** 2)

    share = machine.ring_output.T[ring] / machine.ring_output.T[ring].sum(axis=0) / 8
    beams = share * m**2 * np.exp(machine.attenuation_per_mm * t) * profile(q) / profile(0)
    return 2.5 * machine.output_factors * beams.sum(axis=1)


@pytest.mark.parametrize("text", [default_machine_toml(), first_machine_toml()], ids=["2", "1"])
def test_dose_rates_follow_the_formula(text):
    isocentres = np.array([[100.0, -50, 20], [104, -50, 18]])
    points = isocentres[0] + np.random.default_rng(0).normal(0, 8, (20, 3))
    options = {"dose_rate_gy_per_min": 2.5, "gamma_angle_deg": 100, "machine_toml": text}
    expected = [[formula(Machine.from_toml(text), p - i) for p in points] for i in isocentres]
    found = isofront.dose_rates(isocentres, points, **options)
    np.testing.assert_allclose(found, np.moveaxis(expected, 1, 3), rtol=1e-3, atol=1e-7)


def test_dose_rates_take_a_skull_and_refuse_what_is_not_a_point():
    shallow = isofront.dose_rates(ORIGIN, ORIGIN, skull=ball(60, planes=48))
    assert shallow[0, :, 2].sum() == pytest.approx(3 * np.exp(0.00633 * 20), rel=3e-3)
    for points in ([1, 2], [[0, 0, np.nan]], "here", []):
        with pytest.raises(InputError, match="points_mm"):
            isofront.dose_rates(ORIGIN, points)
    with pytest.raises(InputError, match="outside the skull"):
        isofront.dose_rates([100, 100, 100], ORIGIN, skull=ball(60))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 2", "version = 3", "Upgrade"),
        ("sector_direction = 1", "sector_direction = 2", "sector_direction"),
        ("version = 2", "version = 1", "5 positive values for polar_angle_deg"),
        ('name = "', 'name = "\\n', "printable"),
    ],
)
def test_a_machine_files_version_and_conventions_are_checked(old, new, message):
    with pytest.raises(InputError, match=message):
        Machine.from_toml(default_machine_toml().replace(old, new))
