"""Shapes with closed forms, small cases, and files that hold them."""

from dataclasses import replace

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset

import isofront
from isofront import Contours
from isofront_planning.cases import spheres


def circle(radius, z=0.0, centre=(0, 0), points=96):
    angle = np.linspace(0, 2 * np.pi, points, endpoint=False)
    return np.column_stack(
        [centre[0] + radius * np.cos(angle), centre[1] + radius * np.sin(angle), np.full(points, z)]
    )


def solid(radius_at, low, high, planes=20, centre=(0, 0, 0)):
    """A solid of revolution, cut through the middle of each of `planes` slabs."""
    heights = low + (np.arange(planes) + 0.5) * (high - low) / planes
    return [circle(radius_at(z), z) + centre for z in heights]


def sphere(radius, centre=(0, 0, 0), planes=16):
    return solid(lambda z: np.sqrt(radius**2 - z**2), -radius, radius, planes, centre)


def ball(radius, centre=(0, 0, 0), planes=16):
    return Contours(tuple(sphere(radius, centre, planes)))


def small_case(**changes):
    return replace(
        isofront.phantom("VS01", seed=2),
        **{"isocentre_count": 6, "dose_point_count": 1600} | changes,
    )


def two_target_case(second_gy=15, apart_mm=35):
    targets = [
        isofront.Target("A", ball(6), 18),
        isofront.Target("B", ball(4.5, (apart_mm, 0, 0)), second_gy),
    ]
    organs = [isofront.Organ("Nerve", ball(3, (0, 11, 0)), 8)]
    return isofront.Case(targets, organs, isocentre_count=7, dose_point_count=2000)


def rtstruct(structures, kind="CLOSED_PLANAR", types=None):
    """A dataset from pairs of a name and its outlines."""
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    dataset.SpecificCharacterSet = "ISO_IR 192"
    dataset.SOPClassUID = uid.RTStructureSetStorage
    dataset.SOPInstanceUID = "2.25.1"
    dataset.Modality = "RTSTRUCT"
    dataset.StudyInstanceUID = "2.25.2"
    dataset.PatientName = "Phantom^Confidential"
    dataset.PatientID = "PATIENT-4711"
    dataset.StructureSetROISequence = []
    dataset.ROIContourSequence = []
    dataset.RTROIObservationsSequence = []
    for number, (name, outlines) in enumerate(structures, 1):
        dataset.StructureSetROISequence.append(
            item(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID="2.25.3")
        )
        contours = [
            item(
                ContourGeometricType=kind,
                NumberOfContourPoints=len(o),
                ContourData=[f"{v:.4f}" for v in np.ravel(o)],
            )
            for o in outlines
        ]
        dataset.ROIContourSequence.append(
            item(ReferencedROINumber=number, ContourSequence=contours)
        )
        dataset.RTROIObservationsSequence.append(
            item(ReferencedROINumber=number, RTROIInterpretedType=(types or {}).get(name, ""))
        )
    return dataset


def item(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def save(dataset, path):
    dataset.save_as(path, enforce_file_format=True)
    return path


def metastases(centres, radii, **changes):
    """Spheres in one target, at 20 Gy."""
    contours = spheres(np.array(centres, float), np.broadcast_to(radii, len(centres)))
    return isofront.Case([isofront.Target("Mets", contours, 20)], **changes)


def ten_lesions(**changes):
    """Among them, a pair 2 mm apart, and a pair on either side of one organ."""
    centres = [(-40, 0, 0), (-32, 0, 0), (30, 30, -9), (30, 30, 9), (0, -45, 10), (0, 50, -20)]
    centres += [(45, -20, 20), (-20, -30, -35), (-15, 25, 40), (10, -10, 45)]
    organs = [isofront.Organ("Nerve", ball(4, (30, 30, 0)), 4)]
    return metastases(centres, [3, 3, 3.5, 3.5, 2, 4, 2.5, 2, 3, 1.5], organs=organs, **changes)


def beside_a_brainstem(**changes):
    """A sphere that touches a large organ, with a small one close by. Neither has a limit."""
    organs = [
        isofront.Organ("Cochlea", ball(2.2, (9.2, 0, 0)), None),
        isofront.Organ("Brainstem", ball(16, (-22.2, 0, 0), planes=32), None),
    ]
    sizes = {"isocentre_count": 6, "dose_point_count": 2400}
    return isofront.Case([isofront.Target("TV", ball(6), 13)], organs, **sizes | changes)


def dense_points(calculator, name, count=60_000):
    """Fresh points spread evenly through a structure, and the volume of each in cc."""
    anatomy = calculator.patient.anatomy
    names = [structure.name for structure in calculator.case.structures]
    solids = [anatomy.shapes_of(k) for k in range(len(calculator.case.targets))] + anatomy.organs
    (shape,) = solids[names.index(name)]
    points = shape.interior_points(count, np.random.default_rng(99))
    return points, shape.volume_mm3 / 1000 / len(points)


def dose_of(shots, points_mm, **unit):
    """From the public dose rates, at the positions that the shots state."""
    rates = isofront.dose_rates(np.array([shot.position_mm for shot in shots]), points_mm, **unit)
    return sum(
        own[s.open_sectors].sum(axis=0) * s.seconds / 60
        for s, own in zip(shots, rates, strict=True)
    )
