"""Points, defined structures, set-up errors and BED, as users reach them."""

import csv
import json
from contextlib import chdir
from itertools import permutations, product

import numpy as np
import pydicom
import pytest

import isofront
from isofront.readers.dose_exports import read_dose
from isofront.readers.inputs import identify
from isofront_planning.dose import bed_gy, interactions
from isofront_planning.evaluation import DoseCalculator
from tests.support.cases import dense_points, dose_of, rtstruct, save, sphere
from tests.support.doses import integrated_bed_gy
from tests.support.manual import blocks, commands
from tests.support.processes import inspected, invoke

pytestmark = pytest.mark.slow

PAGE = "indications.md"


def structures(path, shift_mm=(0, 0, 0)):
    drawn = {
        "GTV_1": sphere(5, (-1.5, 0, 0), planes=20),
        "Rim+2": sphere(4, (4, 1, 0.5), planes=16),
        "Brainstem": sphere(6, (0, 13, 0), planes=24),
        "TN": [np.array([[1.0, 3.5, 0.5]])],
    }
    moved = [(name, [each + shift_mm for each in own]) for name, own in drawn.items()]
    dataset = rtstruct(moved)
    dataset.ROIContourSequence[-1].ContourSequence[0].ContourGeometricType = "POINT"
    return save(dataset, path)


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_manuals_commands_give_shots_that_keep_what_they_state(tmp_path):
    with chdir(tmp_path):
        printed = " ".join(invoke(*each).stdout for each in commands(PAGE))
    assert printed.count("meets every goal") == 3
    (shot,) = rows_of(tmp_path / "nerve.csv")
    assert [float(shot[f"{axis}_mm"]) for axis in "xyz"] == [19, 12, -24]
    assert {shot[f"sector_{n}"] for n in range(1, 9)} == {"0", "4"}
    report = (tmp_path / "tremor.html").read_text(encoding="utf-8")
    assert "50 % isodose" in report
    assert "Paddick" not in report
    assert "Set-up error of 1 mm" in (tmp_path / "cavity.html").read_text(encoding="utf-8")
    assert pydicom.dcmread(tmp_path / "cavity-bed.dcm").DoseType == "EFFECTIVE"
    (target,) = isofront.load_result(tmp_path / "cavity").case.targets
    assert (target.name, target.contours.definition) == ("PTV", "Tumour + 2 mm")


def test_a_point_roi_goes_from_the_example_protocol_to_a_dose_that_reads_back(tmp_path):
    source, folder, dose = structures(tmp_path / "in.dcm"), tmp_path / "result", tmp_path / "d.dcm"
    assert inspected(source)[0]["TN"]["centroid_mm"] == [1, 3.5, 0.5]
    protocol = "--protocol", "example:trigeminal"
    done = invoke("plan", source, *protocol, "--solve", "--out", folder)
    assert "meets every goal" in done.stdout
    assert " ".join(done.stderr.split()).count("assumed dose rate") == 1
    invoke("export", folder, "--plan", 20, "--format", "rtdose", "--out", dose)
    read = json.loads(invoke("evaluate", dose, "--structures", source, *protocol, "--json").stdout)
    row = rows_of(folder / "plans.csv")[-1]
    assert pydicom.dcmread(dose).FrameOfReferenceUID == "2.25.3"
    assert read["max_gy:TN"] == pytest.approx(80, abs=0.1)
    assert read["max_gy:Brainstem"] <= 24
    assert (read["coverage"], row["coverage"], row["shots"]) == (None, "", "1")
    assert read["isodose_20_cc"] == pytest.approx(float(row["isodose_20_cc"]), rel=0.02)
    assert "1 " in invoke("shots", folder, "--plan", 1).stdout
    assert "Plan 20 is" in invoke("select", folder, "beam-on <= 3 h").stdout
    invoke("refine", folder, "--plan", 0)


def test_the_manuals_keys_work_in_a_case_file_and_in_a_protocol(tmp_path):
    source = structures(tmp_path / "in.dcm")
    (keys,) = blocks(PAGE, "toml")
    keys = keys.replace("2.47", "10")
    (tmp_path / "case.toml").write_text(f'structures = "in.dcm"\n{keys}')
    (tmp_path / "protocol.toml").write_text(keys)
    for case in (
        isofront.read_case(tmp_path / "case.toml"),
        isofront.read_case(source, protocol=tmp_path / "protocol.toml"),
    ):
        assert case.targets[0].point_mm == (19, 12, -24)
        assert (case.setup_error_mm, case.repair_model.alpha_beta_gy) == (1, 10)
    assert identify(case, source).targets[0].contours.provenance.identity["PatientID"]


def test_a_protocols_definitions_find_structures_by_alias_and_say_what_they_did(tmp_path):
    (protocol := tmp_path / "protocol.toml").write_text("""
define = ["PTV = Cavity + 1 mm", "PRV = Chiasm + 1 mm", "Brainstem = PTV + 1 mm"]
structure = [{name = "Cavity", aliases = ["GTV*"]}]
target = [{name = "PTV", prescription_gy = 16}]""")
    rows, warnings = inspected(structures(tmp_path / "in.dcm"), "--protocol", protocol)
    assert rows["PTV"]["volume_cc"] == pytest.approx(4 / 3 * np.pi * 0.6**3, rel=0.02)
    assert "'Cavity' is 'GTV_1'" in warnings
    assert "no structure 'Chiasm'. It is left out" in warnings
    assert "'Brainstem' is there already" in warnings


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--define", "Rim+2 = GTV_1 + 2 mm"], "has a structure of that name"),
        (["--define", "PTV = GTV + 2 mm"], "Those present are: 'GTV_1'"),
        (["--define", " "], "is empty"),
        (["--target", "TN=12"], "is a point, and has no volume"),
        (["--point", "TN=80", "--point-collimator", 5], "4, 8 or 16"),
        (["--point", "TN=80", "--target", "GTV_1=12"], "cannot be planned together"),
        (["--point", "Two=80", "--define", "Two = GTV_1 + Brainstem"], "no one centre"),
        (["--point", "TN=80", "--setup-error", 9], "at most 5 mm"),
        (["--target", "GTV_1=12", "--solve"], "--solve needs goals"),
    ],
)
def test_mistakes_are_named(tmp_path, flags, cause):
    source = structures(tmp_path / "in.dcm")
    assert cause in invoke("plan", source, *flags, "--out", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "out").exists()


GIVEN = "--define", "TV = GTV_1 + Rim+2", "--target", "TV=14", "--oar", "Brainstem=12"


@pytest.fixture(scope="module")
def delivered(tmp_path_factory):
    folder = tmp_path_factory.mktemp("delivered")
    invoke("plan", structures(folder / "in.dcm"), *GIVEN, "--front", 1, "--out", folder / "result")
    invoke("solve", folder / "result", "coverage >= 97 %, shots <= 5")
    result = isofront.load_result(folder / "result")
    return result, isofront.deliver(result, result.plans[-1])


def test_the_worst_cases_are_those_of_shifted_contours_and_no_other_shift_is_worse(
    delivered, tmp_path
):
    result, delivery = delivered
    found = isofront.setup_error(result, delivery, 0.8)
    isofront.export(result, result.plans[-1], "rtdose", dose := tmp_path / "dose.dcm")

    def evaluated(shift_mm):
        source = structures(tmp_path / "shifted.dcm", shift_mm)
        return json.loads(invoke("evaluate", dose, "--structures", source, *GIVEN, "--json").stdout)

    (lesion,), (organ,) = found.lesions, found.organs
    assert np.linalg.norm(lesion.shift_mm) == pytest.approx(0.8, abs=0.002)
    assert lesion.worst < lesion.planned - 0.02
    assert evaluated(lesion.shift_mm)["coverage"] == pytest.approx(lesion.worst, abs=0.006)
    assert evaluated(organ.shift_mm)["max_gy:Brainstem"] == pytest.approx(organ.worst, rel=0.015)
    for direction in np.random.default_rng(0).normal(size=(5, 3)):
        other = evaluated(0.8 * direction / np.linalg.norm(direction))
        assert other["coverage"] > lesion.worst - 0.006
        assert other["max_gy:Brainstem"] < 1.015 * organ.worst


def test_the_exported_bed_is_the_integral_over_the_shots_in_their_order(delivered, tmp_path):
    result, _ = delivered
    asked = {"order": "bed", "seconds_between_shots": 40}
    shots = isofront.deliver(result, result.plans[-1], **asked).shots
    isofront.export(result, result.plans[-1], "bed", tmp_path / "bed.dcm", **asked)
    points_mm = np.array(list(product((-3.0, 4.0), (0.0, 5.0), (1.0,))))
    doses_gy = np.transpose([dose_of([shot], points_mm) for shot in shots])
    minutes = [shot.seconds / 60 for shot in shots]
    expected = [integrated_bed_gy(d, minutes, 40 / 60, isofront.RepairModel()) for d in doses_gy]
    assert read_dose(tmp_path / "bed.dcm").dose.at(points_mm) == pytest.approx(expected, rel=1e-3)


def test_the_order_for_bed_is_the_best_of_all_orders_and_changes_no_dose(delivered):
    result, by_route = delivered
    reordered = isofront.deliver(result, result.plans[-1], order="bed")
    assert set(reordered.shots) == set(by_route.shots)
    bed = isofront.biological_dose(result, reordered)
    assert bed.structures[0].mean_gy == pytest.approx(bed.best_gy)
    assert isofront.biological_dose(result, by_route).structures[0].mean_gy == pytest.approx(
        bed.route_gy
    )
    calculator = DoseCalculator(result)
    points_mm, _ = dense_points(calculator, "TV", 3000)
    doses_gy = np.array([dose_of([shot], points_mm) for shot in by_route.shots])
    minutes = np.array([shot.seconds / 60 for shot in by_route.shots])
    means_gy = [
        bed_gy(doses_gy[order], interactions(bed.model, minutes[order], 5 / 60)).mean()
        for order in map(list, permutations(range(len(minutes))))
    ]
    assert len(minutes) > 2
    assert bed.gain == pytest.approx(max(means_gy) / means_gy[0] - 1, abs=5e-4)
