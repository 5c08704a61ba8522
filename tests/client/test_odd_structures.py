"""Structures as some programs really export them, and the names that a protocol must not take."""

import numpy as np
import pytest
from pydicom import uid

import isofront
from isofront import InputError
from tests.support.cases import item, rtstruct, save, sphere

SIDE = 15
BALL_CC = 4 / 3 * np.pi * 0.6**3


def segmentation(step=1.0, thickness=1.0, kind="BINARY", is_padded=False):
    """A ball of 6 mm radius, on frames whose bits do not fill a whole number of bytes."""
    heights = np.arange(-6 + step / 2, 6, step)
    z, y, x = np.meshgrid(heights, *[np.arange(SIDE) - 7] * 2, indexing="ij")
    mask = (x**2 + y**2 + z**2 < 36).astype(np.uint8)
    pieces = mask.reshape(len(mask) if is_padded else 1, -1)
    is_binary = kind == "BINARY"
    pixels = np.packbits(pieces, axis=1, bitorder="little") if is_binary else mask
    bits = 1 if is_binary else 8
    dataset = rtstruct([])
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PixelMeasuresSequence=[item(PixelSpacing=[1, 1], SliceThickness=thickness)],
        SegmentIdentificationSequence=[item(ReferencedSegmentNumber=1)],
    )
    frames = [
        item(PlanePositionSequence=[item(ImagePositionPatient=[-7, -7, h])])
        for h in heights.tolist()
    ]
    dataset.update(
        item(
            SOPClassUID=uid.SegmentationStorage, Modality="SEG", FrameOfReferenceUID="2.25.3",
            SegmentationType=kind, MaximumFractionalValue=255, NumberOfFrames=len(mask),
            Rows=SIDE, Columns=SIDE, SamplesPerPixel=1, PhotometricInterpretation="MONOCHROME2",
            BitsAllocated=bits, BitsStored=bits, HighBit=bits - 1, PixelRepresentation=0,
            SegmentSequence=[item(SegmentNumber=1, SegmentLabel="GTV")], PixelData=pixels.tobytes(),
            SharedFunctionalGroupsSequence=[shared], PerFrameFunctionalGroupsSequence=frames,
        )
    )  # fmt: skip
    return dataset


@pytest.mark.parametrize(
    ("layout", "warning"),
    [({"kind": "FRACTIONAL"}, "only 0 and 1"), ({"step": 2.0}, "they lie 2 mm apart")],
)
def test_a_segmentation_that_misstates_itself_is_read_with_a_warning(layout, warning, tmp_path):
    found = isofront.read_structures(save(segmentation(**layout), tmp_path / "seg.dcm"))
    assert found["GTV"].volume_cc == pytest.approx(BALL_CC, rel=0.04)
    assert warning in found.source.warnings[0]


def test_padding_that_would_shift_a_mask_is_refused(tmp_path):
    with pytest.raises(InputError, match="padding"):
        isofront.read_structures(save(segmentation(is_padded=True), tmp_path / "seg.dcm"))


def test_a_segmentation_beside_a_structure_set_is_read_also_through_a_discs_index(tmp_path):
    save(segmentation(), tmp_path / "seg.dcm")
    save(rtstruct([("Nerve", sphere(2, (10, 0, 0)))]), tmp_path / "rs.dcm")
    index = item(SOPClassUID=uid.MediaStorageDirectoryStorage, SOPInstanceUID="2.25.9")
    index.file_meta = rtstruct([]).file_meta
    for source in (tmp_path, save(index, tmp_path / "DICOMDIR")):
        case = isofront.read_case(source, {"GTV": 12}, {"Nerve": 8})
        assert [structure.name for structure in case.structures] == ["GTV", "Nerve"]


@pytest.mark.parametrize(
    ("names", "targets", "organs"),
    [
        (["PTV1", "PTV_Ring", "Metal", "PTV2_opt", "PTV-GTV"], ["PTV1"], []),
        (["Metal", "Method", "Mets", "Met_2", "MetLeft"], ["Mets", "Met_2", "MetLeft"], []),
        (["GTVp", "GTV shell", "zGTV", "GTV+2mm"], ["GTVp"], []),
        (["Metastasis 1", "Brainstem_PRV", "OpticNrv_L"], ["Metastasis 1"], ["OpticNrv_L"]),
        (["GTV", "OPTICNERVE"], ["GTV"], ["OPTICNERVE"]),
    ],
)
def test_a_pattern_takes_no_helper_and_no_mere_start_of_a_word(names, targets, organs, tmp_path):
    drawn = [(name, sphere(2, (8 * n, 0, 0), 4)) for n, name in enumerate(names)]
    case = isofront.read_case(
        save(rtstruct(drawn), tmp_path / "rs.dcm"), protocol="example:metastases"
    )
    assert [target.name for target in case.targets] == targets
    assert [organ.name for organ in case.organs] == organs
