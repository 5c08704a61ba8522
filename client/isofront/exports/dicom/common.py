"""What our DICOM objects share: their patient, their maker, and how they refer to each other."""

import hashlib
import io
import uuid
import warnings
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset
from pydicom.valuerep import format_number_as_ds

from isofront._version import __version__
from isofront.readers.dicom import IDENTITY, name_of
from isofront.readers.provenance import provenance_of
from isofront_planning.cases import Case, beam_data_of

MANUFACTURER = "isofront"
NOTICE = "Research only. Not a medical device. Beam model not commissioned"
#: The most bytes of a long string, such as a structure's name.
_LONG_STRING = 64
#: Contours are hashed to this many decimals, which storing them does not change.
_DECIMALS_MM = 3


def study_of(case: Case) -> dict[str, str]:
    """List the attributes that place an object with its patient.

    A UID that the input lacks is derived from the targets' contours, so all exports share it.
    """
    identity = provenance_of(case).identity
    outlines = [outline for target in case.targets for outline in target.contours.outlines_mm]
    rounded = np.vstack(outlines).round(_DECIMALS_MM).astype("<f4")
    digest = hashlib.sha256(rounded.tobytes()).hexdigest()
    study = {key: name_of(identity.get(key)) for key in (*IDENTITY, "FrameOfReferenceUID")}
    for key, value in study.items():
        if key.endswith("UID") and not value:
            study[key] = f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, f'{key} {digest}').int}"
    return study


def new_object(case: Case, study: dict[str, str], modality: str, sop_class: str) -> Dataset:
    """An object in a series of its own, with the modules that all of ours have."""
    now = datetime.now()
    dataset = item(
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=sop_class,
        SOPInstanceUID=new_uid(),
        InstanceCreationDate=f"{now:%Y%m%d}",
        InstanceCreationTime=f"{now:%H%M%S}",
        Modality=modality,
        SeriesInstanceUID=new_uid(),
        SeriesNumber=1,
        InstanceNumber=1,
        Manufacturer=MANUFACTURER,
        ManufacturerModelName=long_string(beam_data_of(case)),
        SoftwareVersions=__version__,
        OperatorsName="",
        PositionReferenceIndicator="",
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    # The identity is copied as it came, valid or not.
    with warnings.catch_warnings(action="ignore"):
        dataset.update(item(**study))
    return dataset


def item(**values: Any) -> Dataset:
    """A dataset with these attributes."""
    dataset = Dataset()
    for keyword, value in values.items():
        setattr(dataset, keyword, value)
    return dataset


def reference(sop_class: str, instance_uid: str) -> list[Dataset]:
    """A sequence that refers to one object."""
    with warnings.catch_warnings(action="ignore"):
        return [item(ReferencedSOPClassUID=sop_class, ReferencedSOPInstanceUID=instance_uid)]


def decimal(value: float) -> str:
    """A number within the 16 characters of a decimal string."""
    return format_number_as_ds(round(float(value), 6) + 0.0)


def long_string(text: str) -> str:
    """A user's text without what would split or overrun the value."""
    plain = "".join(c if c.isprintable() else " " for c in text).replace("\\", "/")
    return plain.encode()[:_LONG_STRING].decode(errors="ignore")


def distinct_strings(texts: Iterable[str]) -> list[str]:
    """Shorten users' texts to long strings, and number those that would then be the same."""
    found: list[str] = []
    for number, text in enumerate(texts, 1):
        short, mark = long_string(text), f"#{number}"
        if short in found:
            short = short.encode()[: _LONG_STRING - len(mark)].decode(errors="ignore") + mark
        found.append(short)
    return found


def new_uid() -> str:
    return uid.generate_uid(prefix=None)


def save(dataset: Dataset, path: Path) -> None:
    # pydicom would wrap a full disk's error in a traceback of its own.
    dataset.save_as(buffer := io.BytesIO(), enforce_file_format=True)
    path.write_bytes(buffer.getbuffer())
