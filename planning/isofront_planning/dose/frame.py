"""Relates patient coordinates to the Leksell coordinates in which shots are typed."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from isofront_planning import size_limits
from isofront_planning.errors import InputError

#: A position is typed with this many decimals of a millimetre.
POSITION_DECIMALS = 1
#: Leksell X runs to the patient's left, Y forwards and Z towards the feet.
_LEVEL = np.diag([1.0, -1.0, -1.0])
#: A rotation that is written with three decimals is orthogonal to within this.
_ORTHOGONAL = 0.003
#: A frame that is turned further than this against the images must have its axes mixed up.
_MISTAKEN_DEG = 45.0
#: Each coordinate is 100 mm at a frame's centre, and a head in it reaches no further than this.
_RANGE_MM = (0, 200)
#: Patient coordinates keep this many decimals, so that one typed position always gives the same.
_PATIENT_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class LeksellFrame:
    """A rigid transform from DICOM patient coordinates to Leksell coordinates.

    Attributes:
        rotation: 3 × 3.
        shift_mm: Added after it.
        warnings: Show these to the user.

    Raises:
        InputError: It scales or mirrors, or its axes are mixed up.
    """

    rotation: np.ndarray
    shift_mm: np.ndarray
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        rotation = self.rotation
        is_bounded = (np.abs(rotation) < 2).all()
        is_rigid = is_bounded and np.abs(rotation @ rotation.T - np.eye(3)).max() <= _ORTHOGONAL
        if not is_rigid or np.linalg.det(rotation) < 0:
            raise InputError(
                "The matrix scales or mirrors. Give a rigid one, from LPS in mm.", "leksell"
            )
        if not (np.abs(self.shift_mm) <= size_limits.COORDINATE_MM).all():
            raise InputError("The frame's shift is not a distance in millimetres.", "leksell")
        if self.tilt_deg > _MISTAKEN_DEG:
            raise InputError(
                f"This frame is turned {self.tilt_deg:.0f}° against the patient. Leksell X runs to "
                "the left, Y forwards and Z to the feet, and patient coordinates must be LPS.",
                "leksell",
            )

    def of(self, points_mm: np.ndarray) -> np.ndarray:
        """Transform points.

        Args:
            points_mm: [point, LPS]

        Returns:
            [point, XYZ], in mm.
        """
        return points_mm @ self.rotation.T + self.shift_mm

    @property
    def matrix(self) -> np.ndarray:
        """The rotation beside the shift, as 3 × 4."""
        return np.column_stack([self.rotation, self.shift_mm])

    @property
    def tilt_deg(self) -> float:
        """The angle by which the frame is turned against the images."""
        return float(np.degrees(Rotation.from_matrix(tilt_of(self)).magnitude()))


def tilt_of(frame: LeksellFrame | None) -> np.ndarray:
    """Return the rotation that takes LPS directions to those of a head that is level in it."""
    if frame is None:
        return np.eye(3)
    return Rotation.from_matrix(_LEVEL @ frame.rotation).as_matrix()


def as_typed(points_mm: np.ndarray, frame: LeksellFrame | None) -> np.ndarray:
    """Give LPS points in the coordinates that are typed: the frame's, or without one their own."""
    return frame.of(points_mm) if frame else points_mm


def from_typed(typed_mm: np.ndarray, frame: LeksellFrame | None) -> np.ndarray:
    """Give typed coordinates in LPS."""
    points_mm = (typed_mm - frame.shift_mm) @ np.linalg.inv(frame.rotation).T if frame else typed_mm
    return points_mm.round(_PATIENT_DECIMALS) + 0.0  # Adding zero turns −0.0 into 0.0.


def nearest_typable(points_mm: np.ndarray, frame: LeksellFrame | None) -> np.ndarray:
    """Move LPS points to the nearest positions that can be typed."""
    return from_typed(as_typed(points_mm, frame).round(POSITION_DECIMALS), frame)


def range_warnings(points_mm: np.ndarray, frame: LeksellFrame | None) -> list[str]:
    """Warn if some points have coordinates that no frame has."""
    if frame is None:
        return []
    typed_mm = frame.of(points_mm)
    beyond_mm = np.abs(typed_mm - typed_mm.clip(*_RANGE_MM)).max(axis=1)
    if not beyond_mm.any():
        return []
    farthest = ", ".join(f"{mm:z.1f}" for mm in typed_mm[beyond_mm.argmax()])
    return [
        f"The Leksell coordinates ({farthest}) lie outside any frame, whose centre is "
        "(100, 100, 100). Check the frame's transform."
    ]


def are_one_frame(first: LeksellFrame | None, second: LeksellFrame | None) -> bool:
    """Say whether two frames give the same coordinates. None is no frame."""
    if first is None or second is None:
        return first is second
    return np.allclose(first.matrix, second.matrix, rtol=0, atol=10.0**-_PATIENT_DECIMALS)
