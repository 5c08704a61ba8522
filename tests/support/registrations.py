"""Rigid moves, and the files in which other programs keep them."""

import numpy as np
import SimpleITK as sitk
from pydicom import uid

from tests.support.cases import item, rtstruct, save
from tests.support.doses import rtdose

TODAY, EARLIER = "2.25.3", "2.25.33"
#: From today's points to the earlier ones, as ITK has it when today's image is the fixed one.
BACK = sitk.Euler3DTransform((12, -30, 8), 0.2, -0.15, 0.4, (25, -14, 40))


def moved(transform, points):
    """Points as ITK itself moves them."""
    matrix = matrix_of(transform)
    return np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3]


def matrix_of(transform):
    origin, *axes = np.array([transform.TransformPoint(p) for p in np.eye(4, 3, -1).tolist()])
    return np.vstack([np.column_stack([*(axes - origin), origin]), [0, 0, 0, 1]])


def earlier_dose(dose_today, path, centre=(0, 0, 0), half_mm=24, step=0.5):
    """Saves in the earlier frame a dose that is given at today's points."""
    forth = BACK.GetInverse()
    heights = np.arange(-half_mm, half_mm + 0.1, step)
    dose = rtdose(
        lambda at: dose_today(moved(forth, at)), heights, half_mm, step, centre=moved(BACK, centre)
    )
    dose.FrameOfReferenceUID = EARLIER
    return save(dose, path)


def spatial_registration(path, own_frame, steps_by_frame, **values):
    """Each frame has the matrices that take it, in turn, into the object's own."""
    dataset = rtstruct([])
    del dataset.StructureSetROISequence, dataset.ROIContourSequence
    items = [
        item(
            FrameOfReferenceUID=frame,
            MatrixRegistrationSequence=[
                item(
                    MatrixSequence=[
                        item(
                            FrameOfReferenceTransformationMatrixType="RIGID",
                            FrameOfReferenceTransformationMatrix=step.ravel().round(8).tolist(),
                        )
                        for step in steps
                    ]
                )
            ],
        )
        for frame, steps in steps_by_frame.items()
    ]
    dataset.update(
        item(
            SOPClassUID=uid.SpatialRegistrationStorage,
            Modality="REG",
            FrameOfReferenceUID=own_frame,
            RegistrationSequence=items,
            **values,
        )
    )
    return save(dataset, path)


def usual_registration(path):
    forth = matrix_of(BACK.GetInverse())
    return spatial_registration(path, TODAY, {TODAY: [np.eye(4)], EARLIER: [forth]})
