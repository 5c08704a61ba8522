"""Folders and archives as scanners and planning systems export them."""

import base64
import io
import shutil
import zipfile

import gdcm
import highdicom
import numpy as np
import pytest
from matplotlib.image import imread
from pydicom import uid
from pydicom.sr.codedict import codes

from isofront import InputError, read_case, read_structures
from isofront.pictures.images import ImageSeries
from isofront.readers.dicom import pixels_of, reading
from isofront.readers.provenance import provenance_of
from tests.support.cases import item, rtstruct, save, sphere
from tests.support.images import (
    CENTRE,
    ball_series,
    distances,
    grid_affine,
    image_slice,
    save_series,
)
from tests.support.processes import inspected


def shown(source):
    """Whether the navigator's image is bright at the target's centre, and 8 mm from it."""
    series = ImageSeries.read(provenance_of(read_case(source, {"GTV": 12})).image_files)
    url = series.picture(CENTRE + 8 * np.eye(4, 3, -1)[None])
    return (imread(io.BytesIO(base64.b64decode(url.partition(",")[2])))[0] > 0.5).tolist()


RIGHT = [True, False, False, False]


def structures(folder, series=None):
    dataset = rtstruct([("Lens", sphere(2)), ("GTV", sphere(6, CENTRE))])
    if series:
        study = item(RTReferencedSeriesSequence=[item(SeriesInstanceUID=series)])
        frame = item(FrameOfReferenceUID="2.25.3", RTReferencedStudySequence=[study])
        dataset.ReferencedFrameOfReferenceSequence = [frame]
    save(dataset, folder / "rs.dcm")
    return dataset


def dark_series(count, **values):
    return [image_slice(np.zeros((24, 24)), [8, -22, z], **values) for z in range(count)]


def test_the_target_decides_the_frame_and_the_images(tmp_path):
    dataset = structures(tmp_path)
    dataset.StructureSetROISequence[0].ReferencedFrameOfReferenceUID = "2.25.77"
    save(dataset, tmp_path / "rs.dcm")
    save_series(tmp_path, "ct", dark_series(30, series="2.25.8", frame="2.25.77", Modality="CT"))
    save_series(tmp_path, "mr", ball_series())
    assert shown(tmp_path) == RIGHT
    assert provenance_of(read_case(tmp_path, {"GTV": 12})).frame_of_reference == "2.25.3"
    assert "different frames of reference" in inspected(tmp_path)[1]
    with pytest.raises(InputError, match="'GTV' and 'Lens' are in different frames"):
        read_case(tmp_path, {"GTV": 12}, {"Lens": 2})


@pytest.mark.parametrize("kind", [["ORIGINAL", "PRIMARY", "LOCALIZER"], ["ORIGINAL", "PRIMARY"]])
def test_a_scout_among_the_slices_is_left_out(kind, tmp_path):
    structures(tmp_path)
    sagittal = {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1], "ImageType": kind}
    save_series(tmp_path, "s", [image_slice(np.ones((24, 24)), CENTRE, **sagittal), *ball_series()])
    assert shown(tmp_path) == RIGHT


def test_the_referenced_series_wins_over_a_longer_one_and_a_guess_is_said(tmp_path):
    structures(tmp_path, series="2.25.9")
    save_series(tmp_path, "drawn", ball_series())
    save_series(tmp_path, "later", dark_series(30, series="2.25.10"))
    assert shown(tmp_path) == RIGHT
    assert "image series" not in inspected(tmp_path)[1]
    structures(tmp_path)
    assert "shows the longest one" in inspected(tmp_path)[1]


def test_a_multi_frame_image_is_shown(tmp_path):
    structures(tmp_path)
    slices = ball_series()[::-1]
    image = image_slice(np.array([each.pixel_array for each in slices]), [0, 0, 0])
    image.SOPClassUID = uid.EnhancedMRImageStorage
    image.SharedFunctionalGroupsSequence = [
        item(
            PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
            PixelMeasuresSequence=[item(PixelSpacing=[1, 1])],
        )
    ]
    image.PerFrameFunctionalGroupsSequence = [
        item(PlanePositionSequence=[item(ImagePositionPatient=each.ImagePositionPatient)])
        for each in slices
    ]
    del image.ImagePositionPatient, image.ImageOrientationPatient, image.PixelSpacing
    save(image, tmp_path / "mr.dcm")
    assert shown(tmp_path) == RIGHT


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_a_dicom_segmentation(kind, tmp_path):
    blank = dict.fromkeys(["PatientBirthDate", "PatientSex", "AccessionNumber", "StudyID"], "")
    images = ball_series(StudyDate="", StudyTime="", ReferringPhysicianName="", **blank)
    apart = np.minimum(
        *(distances(grid_affine(), centre=np.add(CENTRE, [9, 0, z])) for z in (-8, 8))
    )
    masks = np.stack([distances(grid_affine()).T < 6, apart.T < 2], axis=-1)
    manual = highdicom.seg.SegmentAlgorithmTypeValues.MANUAL
    segments = [
        highdicom.seg.SegmentDescription(n, name, codes.SCT.Tissue, codes.SCT.Tissue, manual)
        for n, name in enumerate(["GTV", "Pair"], 1)
    ]
    highdicom.seg.Segmentation(
        images, np.float32(0.8 * masks) if kind == "FRACTIONAL" else masks, kind, segments,
        "2.25.20", 1, "2.25.21", 1, "maker", "model", "1", "1",
    ).save_as(tmp_path / "seg.dcm")  # fmt: skip
    save_series(tmp_path, "mr", images)
    for source in (tmp_path, tmp_path / "seg.dcm"):
        rows, _ = inspected(source)
        assert rows["GTV"]["volume_cc"] == pytest.approx(0.912)
        assert (rows["Pair"]["parts"], rows["Pair"]["centroid_mm"]) == (2, [29, -10, 10])
    assert read_structures(tmp_path).source.identity["PatientID"] == "PATIENT-4711"
    assert shown(tmp_path) == RIGHT


def test_a_zipped_export_is_read_with_its_images(tmp_path):
    (folder := tmp_path / "export").mkdir()
    structures(folder)
    save_series(folder, "mr", ball_series())
    with zipfile.ZipFile(path := tmp_path / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in folder.iterdir():
            archive.write(file, f"patient\\{file.name}")
    shutil.rmtree(folder)
    assert inspected(path)[0]["GTV"]["centroid_mm"] == CENTRE.tolist()
    assert shown(path) == RIGHT
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_structures(path)


def test_an_archive_stays_in_its_folder_and_within_the_limit(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("../escaped", bytes(10_000))
    with pytest.raises(InputError, match=r"a\.zip holds no RTSTRUCT"):
        read_structures(path)
    assert not list(scratch.iterdir())
    monkeypatch.setattr("isofront_planning.size_limits.UNZIPPED_BYTES", 9_999)
    with pytest.raises(InputError, match="Too many unpacked bytes"):
        read_structures(path)


def as_lossless_jpeg(path):
    reader, change, writer = (
        gdcm.ImageReader(),
        gdcm.ImageChangeTransferSyntax(),
        gdcm.ImageWriter(),
    )
    reader.SetFileName(str(path))
    assert reader.Read()
    change.SetTransferSyntax(gdcm.TransferSyntax(gdcm.TransferSyntax.JPEGLosslessProcess14_1))
    change.SetInput(reader.GetImage())
    assert change.Change()
    writer.SetFileName(str(path))
    writer.SetFile(reader.GetFile())
    writer.SetImage(change.GetOutput())
    assert writer.Write()
    return path


def test_images_in_lossless_jpeg_are_shown(tmp_path):
    structures(tmp_path)
    save_series(tmp_path, "mr", ball_series())
    for path in tmp_path.glob("mr*"):
        as_lossless_jpeg(path)
    assert shown(tmp_path) == RIGHT


@pytest.mark.slow
def test_a_damaged_jpeg_is_refused_and_the_next_image_is_still_decoded(tmp_path):
    noise = np.random.default_rng(0).integers(0, 4000, (16, 16))
    packed = as_lossless_jpeg(save(image_slice(noise, (0, 0, 0)), tmp_path / "a.dcm"))
    damaged = tmp_path / "b.dcm"
    whole = packed.read_bytes()
    start = whole.index(b"\xff\xd8")
    refused = 0
    for at in range(start, start + 60, 3):  # The stream's tables, where damage does most.
        damaged.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            with reading(damaged) as dataset:
                pixels_of(dataset)
        except InputError:
            refused += 1
    assert refused
    with reading(packed) as dataset:
        assert (pixels_of(dataset)[0] == noise).all()
