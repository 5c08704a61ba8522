"""Limits on the size of a job, well above clinical use, checked before anything is allocated."""

from isofront_planning.errors import SizeError

STRUCTURE_FILE_BYTES = 1 << 30
DOSE_DATA_BYTES = 64 << 30
FILES = 50_000
PAGE_UPLOAD_BYTES = 2 << 30
UNZIPPED_BYTES = 8 << 30
MASK_VOXELS = 1 << 30
CONTOUR_POINTS = 5_000_000
LESIONS = 200
ORGANS = 64
ISOCENTRES = 1_000
DOSE_POINTS = 200_000
PLANS = 16_384
MEASUREMENTS = 100
PROFILE_POINTS = 5_000
TARGET_CC = 500
NAME_LENGTH = 256
GOALS = 500
GOALS_LENGTH = 20_000
FRACTIONS = 30
PRIORS = 20
DEFINITIONS = 64
DEFINITION_LENGTH = 1_000
MARGIN_MM = 50
COORDINATE_MM = 10_000
DOSE_GY = 200


def require_within(amount: float, limit: float, what: str, field: str = "") -> None:
    if amount > limit:
        raise SizeError(f"Too many {what}: {amount:,.0f}, and the limit is {limit:,.0f}.", field)
