"""Limits on the size of a job, well above clinical use, checked before anything is allocated."""

from isofront_planning.errors import SizeError

#: The size of one file of structures, which is read into memory whole.
STRUCTURE_FILE_BYTES = 1 << 30
#: The size of a case's kernels or matrices, which may be mapped from disk.
DOSE_DATA_BYTES = 64 << 30
#: The files in one folder or archive. A patient's series have some hundreds each.
FILES = 50_000
#: All that is dropped on the start page at once.
PAGE_UPLOAD_BYTES = 2 << 30
#: What an archive may unpack to, so that a small one cannot fill the disk.
UNZIPPED_BYTES = 8 << 30
#: The voxels of one mask or dose grid: a cube of 1,024 a side.
MASK_VOXELS = 1 << 30
#: The points of one structure's outlines.
CONTOUR_POINTS = 5_000_000
#: The separate lesions of a case, twice the most that the benchmarks have.
LESIONS = 200
#: The organs at risk. Each takes a number of `Term`, and those end at 69.
ORGANS = 64
#: The isocentres of a case. The paper's largest has 214.
ISOCENTRES = 1_000
#: The shots of a plan. A hundred metastases take about 150.
SHOTS = 1_000
#: The dose points of a program. The paper's largest has about 40,000.
DOSE_POINTS = 200_000
#: The plans of a job: a grid of 128 × 128.
PLANS = 16_384
#: The files in one commissioning list.
MEASUREMENTS = 100
#: The values of one measured profile.
PROFILE_POINTS = 5_000
#: The volume of all targets. More than this is a whole brain, or in other units.
TARGET_CC = 500
#: The characters of a structure's name.
NAME_LENGTH = 256
#: The goals of a case, and likewise its requirements.
GOALS = 500
#: The characters of a text of goals.
GOALS_LENGTH = 20_000
#: The fractions of a course, as many as conventional radiotherapy has.
FRACTIONS = 30
#: The earlier treatments of a patient.
PRIORS = 20
#: The defined structures of a case.
DEFINITIONS = 64
#: The characters of one definition.
DEFINITION_LENGTH = 1_000
#: The margin in a definition. Clinical ones are a few millimetres.
MARGIN_MM = 50
#: A point's distance from the origin along any axis. More means other units.
COORDINATE_MM = 10_000
#: Any dose. The highest prescriptions are near 150 Gy, so more is probably in cGy.
DOSE_GY = 200


def require_within(amount: float, limit: float, what: str, field: str = "") -> None:
    """Raise a SizeError if an amount is over its limit."""
    if amount > limit:
        raise SizeError(f"Too many {what}: {amount:,.0f}, and the limit is {limit:,.0f}.", field)
