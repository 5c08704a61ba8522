"""Protocol files, `--require`, and `solve` at the command line."""

import csv
import json

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from scipy.ndimage import map_coordinates
from skimage.draw import polygon

import isofront
from isofront import InputError
from isofront.readers.provenance import provenance_of
from tests.support.cases import rtstruct, save, sphere
from tests.support.processes import invoke

PROTOCOL = """
name = "Ours"
fractions = 2
require = ["Nerve mean <= 4 Gy", "Eye max <= 5 Gy"]
goals = "coverage >= 97 %, Tumour D95 >= 16 and shots <= 8"
[[target]]
name = "Tumour"
aliases = ["GTV*", "Old"]
prescription_gy = "1600 cGy"
[[oar]]
name = "Nerve"
aliases = ["Optic nerve*"]
limit_gy = 9
[[oar]]
name = "Eye"
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protocol")
    structures = {
        "gtv_1": sphere(5),
        "Old": sphere(4),
        "OpticNerve_L": sphere(2, (9, 0, 0)),
        "optic-nerve R": sphere(2, (-9, 0, 0)),
        "=Stalk": sphere(2, (0, 9, 0)),
    }
    save(rtstruct(structures.items()), folder / "rs.dcm")
    (folder / "ours.toml").write_text(PROTOCOL)
    return folder


@pytest.fixture(scope="module")
def solved(files):
    out = files / "result"
    protocol = "--protocol", files / "ours.toml", "--require", "=stalk D50% <= 5 Gy"
    planned = invoke("plan", files / "rs.dcm", *protocol, "--front", 12, "--out", out)
    return out, planned, json.loads(invoke("solve", out, "--json").stdout)


@pytest.mark.slow
def test_a_protocol_finds_its_structures_and_says_which(solved):
    out, planned, _ = solved
    case = isofront.load_result(out).case
    assert [(t.name, t.prescription_gy) for t in case.targets] == [("gtv_1", 16)]
    assert {o.name: o.limit_gy for o in case.organs} == {
        "OpticNerve_L": 9,
        "optic-nerve R": 9,
        "=Stalk": None,
    }
    assert [goal.words for goal in case.requirements] == [
        "OpticNerve_L mean ≤ 4 Gy", "optic-nerve R mean ≤ 4 Gy", "=Stalk D50% ≤ 5 Gy",
    ]  # fmt: skip
    assert case.goals[1].words == "gtv_1 D95% ≥ 16 Gy"
    assert "'gtv_1' (target at 16 Gy, as the protocol's 'Tumour')" in planned.stdout
    assert "protocol's 'Eye'" in planned.stderr
    assert ("Old", "within the targets") in [
        (e.name, e.outcome) for e in provenance_of(case).inventory
    ]
    plans = isofront.load_result(out).plans
    minutes = [p.metrics.beam_on_min for p in plans if not p.shots and p.metrics.coverage >= 0.975]
    assert f"take {min(minutes):.0f} to {max(minutes):.0f} min" in " ".join(planned.stdout.split())


@pytest.mark.slow
def test_the_stored_plan_exports_as_the_shots_that_were_judged(solved, tmp_path):
    out, _, reply = solved
    assert (reply["met"], reply["plan_id"]) == (True, 12)
    (tmp_path / "frame.toml").write_text("matrix = [[1,0,0,100], [0,-1,0,90], [0,0,-1,80]]")
    export = "export", out, "--plan", 12, "--format"
    invoke(*export, "shots", "--leksell", tmp_path / "frame.toml", "--out", tmp_path / "shots.csv")
    rows = list(csv.DictReader((tmp_path / "shots.csv").read_text().splitlines()))
    assert len(rows) == reply["shots"]
    minutes = sum(float(row["seconds"]) for row in rows) / 60
    assert minutes == pytest.approx(reply["metrics"]["beam_on_min"], abs=1e-3)
    for row in rows:
        assert float(row["leksell_y_mm"]) == pytest.approx(90 - float(row["y_mm"]))
        assert (row["fractions"], "unverified" in row["sector_numbering"]) == ("2", True)
    invoke(*export, "report", "--out", tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text()
    assert all(words in report for words in ("Scorecard", "shots ≤ 8", "ICRU 91", "Dnear-max"))
    assert "MISSED" not in report
    assert "Deliverable" in report and "Optimised" not in report  # They are one and the same.
    assert len((out / "plans.csv").read_text().splitlines()) == 14


def test_flags_win_over_a_protocol_and_a_case_file_may_hold_one(files):
    case = isofront.read_case(
        files / "rs.dcm", {"Old": 20}, protocol=files / "ours.toml", fractions=5
    )
    assert (case.targets[0].name, case.targets[0].prescription_gy, case.fractions) == ("Old", 20, 5)
    assert case.goals[1].words == "Old D95% ≥ 16 Gy"
    (files / "case.toml").write_text(
        'structures = "rs.dcm"\nprotocol = "ours.toml"\nrequire = "isodose >= 50 %"\nfront = 30\n'
        '[[oar]]\nname = "=Stalk"\n'
    )
    case = isofront.read_case(files / "case.toml")
    assert (len(case.requirements), case.organs[0].limit_gy, case.fractions) == (3, None, 2)
    assert isofront.read_settings(files / "case.toml").front == 30


@pytest.mark.slow
@pytest.mark.parametrize("name", ["schwannoma", "metastases", "chiasm"])
def test_each_example_reads_and_says_that_it_is_one(files, name):
    shown = json.loads(
        invoke("inspect", files / "rs.dcm", "--protocol", f"example:{name}", "--json").stdout
    )
    outcomes = {entry["name"]: entry["outcome"] for entry in shown["inventory"]}
    assert outcomes["gtv_1"].startswith("target at")
    assert any("is an example" in each for each in shown["warnings"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("aliases", "alias", "This key is not known"),
        ("Eye max", "Ear max", "In the protocol: There is no metric 'Ear max'"),
        ('["GTV*", "Old"]', "[]", "No structure has a name of the protocol's targets"),
        ("fractions = 2", "fractions = 0", "from 1 to 30 fractions"),
    ],
)
def test_a_mistake_in_a_protocol_is_named(files, tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text(PROTOCOL.replace(old, new))
    with pytest.raises(InputError, match=message):
        isofront.read_case(files / "rs.dcm", protocol=tmp_path / "p.toml")


def frame_of(tmp_path, patient, leksell):
    pairs = zip(np.array(patient).tolist(), np.array(leksell).tolist(), strict=True)
    text = "".join(f"[[point]]\npatient_mm = {p}\nleksell_mm = {q}\n" for p, q in pairs)
    (tmp_path / "frame.toml").write_text(text)
    return isofront.read_leksell(tmp_path / "frame.toml")


def test_matching_points_give_the_frame_or_are_refused(tmp_path):
    cos, sin = np.cos(0.1), np.sin(0.1)
    turn = np.array([[1, 0, 0], [0, -cos, sin], [0, -sin, -cos]])
    points = np.array([[0, 0, 0], [60, 0, 0], [0, 70, 0], [5, 5, 50], [-20, 30, 9]])
    leksell = points @ turn.T + 100
    frame = frame_of(tmp_path, points[:4], leksell[:4])
    np.testing.assert_allclose(frame.of(points), leksell, atol=1e-6)
    assert frame.tilt_deg == pytest.approx(np.degrees(0.1))
    for given, message in (
        ((points[:2], leksell[:2]), "at least three"),
        ((points, leksell * [-1, 1, 1]), "from the best rigid fit"),
        ((points, points), "must be LPS"),
    ):
        with pytest.raises(InputError, match=message):
            frame_of(tmp_path, *given)


@pytest.mark.slow
@pytest.mark.parametrize("patient", ["230", "128"])
def test_a_cochlear_mean_lets_real_patients_be_covered(data, tmp_path, patient):
    source = data / f"schwannoma/VS-SEG-{patient}.dcm"
    target = {"230": "TV", "128": "AN"}[patient]
    case = isofront.read_case(source, {target: 12}, require="Cochlea mean <= 4 Gy")
    result = isofront.plan(case, isofront.Settings(front=30))
    solution = isofront.solve(result, "coverage >= 98 %, shots <= 20")
    assert solution.met
    isofront.export(result, solution.plan, "rtdose", tmp_path / "dose.dcm")
    # SimpleITK reads the dose, and scikit-image fills the contours, plane by plane.
    dose = sitk.ReadImage(tmp_path / "dose.dcm")
    scaling = float(pydicom.dcmread(tmp_path / "dose.dcm").DoseGridScaling)
    gy = sitk.GetArrayFromImage(dose) * (1 if dose.GetPixelID() == sitk.sitkFloat64 else scaling)

    def doses_in(structure):
        found = []
        for outline in structure.contours.outlines_mm:
            low = outline.min(axis=0)
            x, y = polygon(*((outline - low)[:, :2].T / 0.05)) * np.array(0.05) + low[:2, None]
            tilt = np.linalg.lstsq(np.c_[outline[:, :2], np.ones(len(outline))], outline[:, 2])[0]
            points = np.c_[x, y, np.c_[x, y, np.ones(len(x))] @ tilt]
            index = (points - dose.GetOrigin()) / dose.GetSpacing()
            found.append(map_coordinates(gy, index.T[::-1], order=1))
        return np.concatenate(found)

    metrics = solution.plan.metrics
    assert (doses_in(case.targets[0]) >= 12).mean() == pytest.approx(metrics.coverage, abs=0.015)
    mean_gy = metrics.structures[1].mean_gy
    assert doses_in(case.organs[0]).mean() == pytest.approx(mean_gy, rel=0.05)
    assert mean_gy < 4.02
