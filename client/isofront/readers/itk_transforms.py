"""Reads a linear ITK transform, as Slicer and ANTs save it: in text, MATLAB's format or HDF5."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from isofront.readers.hdf5_transforms import as_itk_text
from isofront.readers.survey import head_of
from isofront.readers.text import check_file, read_text
from isofront_planning.errors import InputError

_HDF5 = b"\x89HDF"
#: MATLAB's format 4 starts with five small numbers, and then a name.
_MATLAB = re.compile(rb"(?s).{2}\0.{17}\w+_(double|float)_\d")
#: ITK names a transform by its kind, its precision and its dimensions.
_NAME = re.compile(r"(\w+?)_(?:double|float)_(\d)(?:_\d)?")
_DEFORMABLE = ("BSpline", "Field", "Spline")
#: These store a matrix by rows, and then a shift.
_OF_A_MATRIX = (
    "AffineTransform", "Rigid3DTransform", "MatrixOffsetTransformBase",
    "FixedCenterOfRotationAffineTransform", "ScalableAffineTransform",
)  # fmt: skip
#: ITK's text is a few lines, unless it holds a field of displacements.
_MOST_TEXT_BYTES = 64 << 20


@dataclass(frozen=True)
class _Step:
    """One transform of a file, as ITK stores it. Its fixed parameters start with its centre."""

    kind: str
    parameters: np.ndarray
    fixed: np.ndarray


def read_itk_transform(path: Path) -> np.ndarray:
    """Read the 4 × 4 matrix that takes the fixed image's points to the moving one's, in LPS."""
    check_file(path)
    try:
        steps = [step for step in _steps_of(path) if step.kind != "CompositeTransform"]
        matrix = np.eye(4)
        for step in steps:  # ITK applies the last one first.
            matrix = matrix @ _matrix_of(step, path)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # Each format has errors of its own for damaged bytes.
        raise InputError(f"{path} is a damaged transform ({error}). Save it again.") from None
    if not steps:
        raise InputError(
            f"{path} is no DICOM Spatial Registration, and no ITK transform (.tfm, .txt, .mat or "
            ".h5). Save the registration as one of those."
        )
    return matrix


def deformable(path: Path | str) -> InputError:
    """Make the error for a registration that bends space."""
    return InputError(f"{path} is a deformable registration. Only a rigid one can be used.")


def _steps_of(path: Path) -> Iterator[_Step]:
    head = head_of(path)
    if head.startswith(_HDF5):
        return _in_text(as_itk_text(path), path)
    if _MATLAB.match(head):
        return _in_matlab(path)
    if path.stat().st_size > _MOST_TEXT_BYTES:
        raise deformable(path)
    with suppress(InputError):
        return _in_text(read_text(path), path)
    return iter(())


def _in_text(text: str, path: Path) -> Iterator[_Step]:
    _, *blocks = re.split(r"(?m)^\s*Transform\s*:", text)
    for block in blocks:
        kind = _kind_of(block.split()[0], path)
        parameters, fixed = (
            np.array(" ".join(re.findall(rf"(?m)^\s*{key}\s*:(.*)$", block)).split(), float)
            for key in ("Parameters", "FixedParameters")
        )
        yield _Step(kind, parameters, fixed)


def _in_matlab(path: Path) -> Iterator[_Step]:
    from scipy.io.matlab import loadmat

    with path.open("rb") as file:
        found = loadmat(file)
    names = [name for name in found if _NAME.fullmatch(name)]
    if len(names) > 1:  # Their centres have one name, so all but the last are lost.
        raise InputError(f"{path} holds several transforms. Save them as .tfm or .h5.")
    for name in names:
        yield _Step(_kind_of(name, path), found[name].ravel(), found["fixed"].ravel())


def _kind_of(name: str, path: Path) -> str:
    if any(word in name for word in _DEFORMABLE):
        raise deformable(path)
    if not (match := _NAME.fullmatch(name)) or match[2] != "3":
        raise InputError(f"{path} holds a {name[:60]}, which is no transform in three dimensions.")
    return match[1]


def _matrix_of(step: _Step, path: Path) -> np.ndarray:
    """Make the matrix of x → R (x − centre) + centre + shift."""
    values, matrix = step.parameters.astype(float), np.eye(4)
    match step.kind:
        case "IdentityTransform":
            return matrix
        case "TranslationTransform":
            matrix[:3, 3] = values.reshape(3)
            return matrix
        case "Euler3DTransform":
            x, y, z, *shift = values
            is_zyx = step.fixed[3:].any()
            order, angles = ("ZYX", (z, y, x)) if is_zyx else ("ZXY", (z, x, y))
            turn = Rotation.from_euler(order, angles).as_matrix()
        case "VersorTransform":
            turn, shift = _of_a_versor(values), [0, 0, 0]
        case "VersorRigid3DTransform":
            turn, shift = _of_a_versor(values[:3]), list(values[3:])
        case "Similarity3DTransform":
            turn, shift = values[6] * _of_a_versor(values[:3]), list(values[3:6])
        case "QuaternionRigidTransform":
            turn, shift = Rotation.from_quat(values[:4]).as_matrix(), list(values[4:])
        case kind if kind in _OF_A_MATRIX:
            turn, shift = values[:9].reshape(3, 3), list(values[9:])
        case kind:
            scaled = " It may scale the patient." if "Scale" in kind else ""
            raise InputError(f"{path} holds a {kind}.{scaled} Save it as a rigid transform.")
    centre = step.fixed[:3].reshape(3)
    matrix[:3, :3], matrix[:3, 3] = turn, centre - turn @ centre + np.reshape(shift, 3)
    return matrix


def _of_a_versor(axis: np.ndarray) -> np.ndarray:
    """Make the rotation of a unit quaternion, of which ITK stores only the vector."""
    scalar = np.sqrt(max(1 - axis @ axis, 0))
    return np.asarray(Rotation.from_quat([*axis, scalar]).as_matrix())
