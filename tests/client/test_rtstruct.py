import json
import unicodedata

import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom import uid

from benchmarks.common import schwannoma_index
from isofront import InputError, read_case, read_structures
from tests.support.cases import circle, item, rtstruct, save, sphere
from tests.support.processes import inspected, run

TUBE = [circle(5, z) for z in range(4)]
TUBE_CC = 0.3139


def plain():
    return rtstruct([("Tumour", TUBE), ("Cochlea", [circle(2, z, (9, 0)) for z in range(2)])])


def volumes(path):
    return {structure.name: round(structure.volume_cc, 4) for structure in read_structures(path)}


@pytest.mark.slow
def test_schwannoma_volumes_match_their_index(data):
    for row in schwannoma_index():
        found = read_structures(data / "schwannoma" / row["file"])[row["structure"]]
        assert found.volume_cc == pytest.approx(float(row["slab_volume_cc"]), rel=0.03), row


@pytest.mark.slow
def test_vendor_files_match_their_signed_areas(data):
    from matplotlib.path import Path as Polygon

    for path in (data / "rtstruct-vendors").iterdir():
        dataset = pydicom.dcmread(path, force=True)
        found = {s.number: s for s in read_structures(path)}
        assert [s.name for s in found.values()] == [
            roi.ROIName.strip() for roi in dataset.StructureSetROISequence
        ]
        for roi in dataset.ROIContourSequence:
            rings = [
                np.reshape(c.ContourData, (-1, 3)).astype(float)
                for c in roi.get("ContourSequence", [])
                if len(c.ContourData) >= 9
            ]
            planes = np.unique([ring[0, 2].round(2) for ring in rings])
            area = 0
            for ring in rings:
                depth = sum(
                    Polygon(o[:, :2]).contains_point(ring[0, :2])
                    for o in rings
                    if o is not ring and o[0, 2] == ring[0, 2]
                )
                area += (
                    (-1) ** depth
                    * abs(ring[:, 0] @ np.roll(ring[:, 1], 1) - ring[:, 1] @ np.roll(ring[:, 0], 1))
                    / 2
                )
            volume = found[roi.ReferencedROINumber].volume_cc
            if len(planes) > 1:
                assert volume == pytest.approx(
                    area * np.median(np.diff(planes)) / 1000, rel=0.03
                ), path
            assert (volume > 0) == (area > 0)


@pytest.mark.slow
def test_inspect_prints_json_and_writes_a_starter_case_file(data, tmp_path):
    done = run("inspect", data / "gammaplan", "--json", "--case-file", tmp_path / "case.toml")
    found = {row["name"]: row["volume_cc"] for row in json.loads(done.stdout)["structures"]}
    assert (found["TV"], found["Cochlea"]) == pytest.approx((3.36, 0.0675), rel=0.01)
    assert read_case(tmp_path / "case.toml", {"tv": 12}).skull is not None


def without_header(dataset, path, implicit=True):
    del dataset.file_meta
    pydicom.dcmwrite(path, dataset, implicit_vr=implicit, little_endian=True)


def with_syntax(syntax):
    def write(dataset, path):
        dataset.file_meta.TransferSyntaxUID = syntax
        save(dataset, path)

    return write


def contradicting_its_header(dataset, path):
    with_syntax(uid.ExplicitVRLittleEndian)(dataset, path)
    pydicom.dcmwrite(
        path, pydicom.dcmread(path), implicit_vr=True, little_endian=True, force_encoding=True
    )


def reordered(dataset, path):
    dataset.ROIContourSequence = dataset.ROIContourSequence[::-1]
    del dataset.RTROIObservationsSequence
    save(dataset, path)


def undefined_lengths(dataset, path):
    for element in dataset.iterall():
        element.is_undefined_length = element.VR == "SQ"
    save(dataset, path)


def lying(position):
    # Contours are in patient coordinates, so how the patient lay must change nothing.
    return lambda dataset, path: (
        dataset.update({"PatientPosition": position}) or save(dataset, path)
    )


WRITERS = {
    "plain": save,
    "no preamble or syntax": without_header,
    "no header, explicit": lambda dataset, path: without_header(dataset, path, implicit=False),
    "big endian": with_syntax(uid.ExplicitVRBigEndian),
    "deflated": with_syntax(uid.DeflatedExplicitVRLittleEndian),
    "VR against the header": contradicting_its_header,
    "sequences in different orders": reordered,
    "undefined lengths": undefined_lengths,
    "feet first": lying("FFS"),
    "prone": lying("HFP"),
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_encoding_gives_the_same_contours(form, tmp_path):
    WRITERS[form](plain(), tmp_path / "file")
    for source in (tmp_path / "file", tmp_path):
        assert volumes(source) == {"Tumour": TUBE_CC, "Cochlea": 0.0251}
        np.testing.assert_allclose(
            read_structures(source)["Tumour"].contours.outlines_mm, TUBE, atol=1e-4
        )


def test_a_contour_too_long_for_its_vr(tmp_path):
    with pytest.warns(UserWarning, match="64 kByte"):
        with_syntax(uid.ExplicitVRLittleEndian)(
            rtstruct([("T", [circle(5, z, points=4000) for z in range(4)])]), tmp_path / "f"
        )
    assert volumes(tmp_path / "f") == {"T": 0.3142}


def test_xor_empty_point_and_one_plane_structures(tmp_path):
    dataset = rtstruct(
        [
            ("Shell", [circle(r, 2 * z) for r in (5, 3) for z in range(2)]),
            ("Empty", []),
            ("Point", [[[1, 2, 3]]]),
            ("Disc", TUBE[:1]),
        ],
        "CLOSEDPLANAR_XOR",
    )
    dataset.ROIContourSequence[2].ContourSequence[0].ContourGeometricType = "POINT"
    del dataset.ROIContourSequence[1].ContourSequence
    assert volumes(save(dataset, tmp_path / "f")) == {
        "Shell": 0.2009,
        "Empty": 0,
        "Point": 0,
        "Disc": 0.157,
    }


@pytest.mark.parametrize(
    ("charset", "name"),
    [
        ("ISO_IR 100", "Hörnerv"),
        ("ISO_IR 192", "腫瘍 é"),
        ("ISO_IR 144", "Опухоль"),
        (None, "Hörnerv"),
    ],
)
def test_names_match_in_any_script_case_and_spacing(charset, name, tmp_path):
    dataset = rtstruct([(name if charset else name.encode().decode("latin-1"), TUBE)])
    dataset.SpecificCharacterSet = charset
    typed = unicodedata.normalize("NFD", f" {name.upper()} ")
    assert read_case(save(dataset, tmp_path / "f"), {typed: 12}).targets[0].name == name


def test_duplicate_names_must_be_told_apart(tmp_path):
    path = save(
        rtstruct([("GTV", TUBE), ("GTV", TUBE[:2]), ("PTV", []), ("PTV", TUBE)]), tmp_path / "f"
    )
    with pytest.raises(InputError, match="'GTV#1' or 'GTV#2'"):
        read_case(path, {"gtv": 12})
    case = read_case(path, {"GTV#2": 12, "PTV": 10})
    assert [(t.name, len(t.contours.outlines_mm)) for t in case.targets] == [
        ("GTV#2", 2),
        ("PTV", 4),
    ]


@pytest.mark.parametrize(
    ("name", "kind", "is_found"),
    [("*Skull", "", True), ("Kopf", "EXTERNAL", True), ("Skull base", "", False)],
)
def test_a_skull_is_found_by_type_or_usual_name(name, kind, is_found, tmp_path):
    path = save(rtstruct([("T", TUBE), (name, sphere(80))], types={name: kind}), tmp_path / "f")
    assert (read_case(path, {"T": 12}).skull is not None) == is_found
    assert read_case(path, {"T": 12}, skull="none").skull is None


def test_an_export_folder_with_other_files(tmp_path):
    (tmp_path / "a/b").mkdir(parents=True)
    (tmp_path / "notes.dcm").write_text("not DICOM")
    image = rtstruct([])
    image.update(
        item(
            Modality="MR",
            SOPClassUID=uid.MRImageStorage,
            SeriesInstanceUID="2.25.9",
            FrameOfReferenceUID="2.25.3",
        )
    )
    save(image, tmp_path / "a/1")
    for name in ("a/b/1.2.3", "copy"):
        save(plain(), tmp_path / name)
    assert volumes(tmp_path)["Tumour"] == TUBE_CC
    assert len(read_structures(tmp_path).source.image_files) == 1
    with pytest.raises(InputError, match="is DICOM 'MR'"):
        read_structures(tmp_path / "a/1")
    save(rtstruct([("Other", TUBE)]), tmp_path / "second")
    with pytest.raises(InputError, match="2 structure sets"):
        read_structures(tmp_path)


@pytest.mark.parametrize("form", ["plain", "undefined lengths", "deflated"])
def test_a_truncated_file_is_refused_or_whole(form, tmp_path):
    WRITERS[form](plain(), path := tmp_path / "f")
    whole = path.read_bytes()
    expected = volumes(path)
    refused = 0
    for length in np.linspace(0, len(whole) - 1, 150).astype(int):
        path.write_bytes(whole[:length])
        try:
            assert volumes(path) == expected
        except InputError:
            refused += 1
    assert refused > 140


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(0, 900) | st.integers(0, 9000), st.integers(0, 255)),
        min_size=1,
        max_size=5,
    )
)
def test_a_corrupt_file_never_ends_in_a_traceback(tmp_path_factory, damage):
    content = bytearray(
        (path := save(plain(), tmp_path_factory.getbasetemp() / "corrupt")).read_bytes()
    )
    for offset, value in damage:
        content[offset] = value
    path.write_bytes(content)
    try:
        assert all(volume >= 0 for volume in volumes(path).values())
    except InputError as error:
        assert str(error)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_each_lesion_keeps_its_own_spacing_and_offset(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    spacings = rng.choice([0.5, 0.8, 1.0, 1.5, 2.0, 3.0], 4)
    counts = rng.integers(2, 7, 4)
    starts = rng.uniform(0, 2, 4).round(1)
    lesions = [
        [circle(5, starts[k] + spacings[k] * n, (12 * k, 0)) for n in range(counts[k])]
        for k in range(4)
    ]
    skull = sphere(30, planes=120)
    dataset = rtstruct(
        [("Mets", [o for each in lesions for o in each]), ("One", lesions[0]), ("Skull", skull)]
    )
    for contour in dataset.ROIContourSequence[1].ContourSequence:
        contour.ContourOffsetVector = [0, 0, spacings[0] / 2]
    rows, _ = inspected(
        save(dataset, tmp_path_factory.getbasetemp() / "spacings"), "--skull", "none"
    )
    volumes_cc = TUBE_CC / 4 * spacings * counts
    assert rows["Mets"]["parts"] == 4
    assert [rows[name]["volume_cc"] for name in ("Mets", "One")] == pytest.approx(
        [volumes_cc.sum(), volumes_cc[0]], rel=1e-3
    )
    assert rows["One"]["centroid_mm"][2] == pytest.approx(starts[0] + spacings[0] * counts[0] / 2)


def test_a_single_plane_borrows_from_a_structure_of_its_own_size(tmp_path):
    thick = [circle(4, 1.5 * n, (20, 0)) for n in range(3)]
    dataset = rtstruct([("Disc", TUBE[:1]), ("Skull", sphere(30, planes=120)), ("Other", thick)])
    assert volumes(save(dataset, tmp_path / "f"))["Disc"] == pytest.approx(TUBE_CC * 1.5 / 4, 1e-3)


@pytest.mark.slow
def test_the_head_is_chosen_by_what_each_candidate_encloses(tmp_path):
    bone = sphere(75, planes=30) + sphere(70, planes=28)
    drawn = [("T", TUBE), ("Skull", bone), ("Body", sphere(80)), ("Table", sphere(90, (0, 300, 0)))]
    path = save(rtstruct(drawn, types={"Table": "EXTERNAL"}), tmp_path / "f")
    assert len(read_case(path, {"T": 12}).skull.outlines_mm) == 16
    assert "'Body' was taken as the head" in inspected(path, "--target", "T=12")[1]
