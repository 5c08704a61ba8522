"""RTDOSE and RTPLAN files of other programs."""

import numpy as np
from pydicom import uid
from scipy.integrate import solve_ivp

from tests.support.cases import item, rtstruct, save


def rtdose(dose_at, heights, half_width=20.0, step=0.5, axes=None, centre=(0, 0, 0), bits=16):
    """`axes` has the directions along a row and down a column. Heights are from the centre."""
    along, down = np.eye(3)[:2] if axes is None else np.array(axes, float)
    normal = np.cross(along, down)
    # Rows stand further apart than columns, which shows if the two are mixed up.
    columns = np.arange(-half_width, half_width + 1e-6, step * 0.8)
    rows = np.arange(-half_width, half_width + 1e-6, step)
    points = (
        np.stack(np.meshgrid(heights, rows, columns, indexing="ij"), -1) @ [normal, down, along]
        + centre
    )
    values = np.maximum(dose_at(points.reshape(-1, 3)), 0).reshape(points.shape[:3])
    scale = float(f"{values.max() / (2**bits - 100):.6e}") * 1.00001
    dataset = rtstruct([])
    del (
        dataset.StructureSetROISequence,
        dataset.ROIContourSequence,
        dataset.RTROIObservationsSequence,
    )
    dataset.update(
        item(
            SOPClassUID=uid.RTDoseStorage, Modality="RTDOSE", FrameOfReferenceUID="2.25.3",
            SeriesInstanceUID="2.25.40", DoseUnits="GY", DoseType="PHYSICAL",
            DoseSummationType="PLAN", DoseGridScaling=f"{scale:.9e}",
            NumberOfFrames=len(heights), Rows=len(rows), Columns=len(columns),
            ImagePositionPatient=points[0, 0, 0].round(5).tolist(),
            ImageOrientationPatient=np.round([*along, *down], 9).tolist(),
            PixelSpacing=[step, round(step * 0.8, 9)], FrameIncrementPointer=0x3004000C,
            GridFrameOffsetVector=np.round(np.subtract(heights, heights[0]), 5).tolist(),
            SamplesPerPixel=1, PhotometricInterpretation="MONOCHROME2", BitsAllocated=bits,
            BitsStored=bits, HighBit=bits - 1, PixelRepresentation=0,
            PixelData=np.round(values / scale).astype(f"<u{bits // 8}").tobytes(),
            ReferencedRTPlanSequence=[item(ReferencedSOPInstanceUID="2.25.50")],
        )
    )  # fmt: skip
    return dataset


def save_rtplan(path, minutes, version="11.1.0", fractions=None, prescription_gy=None):
    dataset = rtstruct([])
    beams = [item(BeamMeterset=value) for value in minutes]
    dataset.update(
        item(
            SOPClassUID=uid.RTPlanStorage,
            SOPInstanceUID="2.25.50",
            Modality="RTPLAN",
            SoftwareVersions=version,
            FractionGroupSequence=[
                item(ReferencedBeamSequence=beams, NumberOfFractionsPlanned=fractions)
            ],
            DoseReferenceSequence=[item(TargetPrescriptionDose=prescription_gy)],
            BeamSequence=[item(PrimaryDosimeterUnit="MINUTE") for _ in minutes],
        )
    )
    return save(dataset, path)


def integrated_bed_gy(doses_gy, minutes, pause_min, model):
    """BED by stepping through time. Each gray meets the damage that is not yet repaired."""
    rates = np.log(2) / np.array([model.fast_half_time_min, model.slow_half_time_min])
    weights = np.array([1, model.slow_to_fast]) / (1 + model.slow_to_fast)

    def change(_, state, gy_per_min):
        return [*(gy_per_min - rates * state[:2]), 2 * gy_per_min * weights @ state[:2]]

    state = np.zeros(3)
    for dose_gy, own_min in zip(doses_gy, minutes, strict=True):
        for gy_per_min, span in ((dose_gy / own_min, own_min), (0, pause_min)):
            state = solve_ivp(change, (0, span), state, args=(gy_per_min,), rtol=1e-7).y[:, -1]
    return sum(doses_gy) + state[2] / model.alpha_beta_gy
