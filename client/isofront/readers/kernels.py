"""A planning system's isocentres and dose-rate kernels in HDF5. docs/inputs.md has the layout."""

from os import PathLike
from pathlib import Path

import numpy as np

from isofront.readers.text import check_file
from isofront_planning import size_limits
from isofront_planning.dose import Kernels
from isofront_planning.errors import InputError
from isofront_protos.arrays import collect_payload
from isofront_protos.stored import replacing

#: The version of the kernel file that is written.
FORMAT_VERSION = 1
_RATES = "rates_gy_per_min"
_SMALL = ("isocentres_mm", "origins_mm", "spacing_mm")


def read_kernels(file: str | PathLike[str]) -> Kernels:
    """Read a kernel file.

    Args:
        file: HDF5, in the layout of docs/inputs.md.

    Returns:
        Kernels whose rates are mapped from disk, so that they need not fit in memory.

    Raises:
        InputError: It is damaged, too large, in another layout, or from a newer release.
    """
    import h5py

    path = Path(file)
    check_file(path, size_limits.DOSE_DATA_BYTES)
    try:
        with h5py.File(path, "r") as store:
            if (version := int(store.attrs.get("format_version", 1))) > FORMAT_VERSION:
                raise InputError(f"{path} has format {version}, from a newer isofront. Upgrade.")
            for name in (_RATES, *_SMALL):
                if not isinstance(store.get(name), h5py.Dataset):
                    raise InputError(
                        f"{path} has no dataset {name!r}. See docs/inputs.md for the layout."
                    )
                most = (
                    size_limits.DOSE_DATA_BYTES // 4
                    if name == _RATES
                    else 3 * size_limits.ISOCENTRES
                )
                size_limits.require_within(store[name].size, most, f"values in {name}")
            rates = store[_RATES]
            isocentres, origins, spacing = (np.array(store[n], float) for n in _SMALL)
            origins = np.tile(origins, (len(isocentres), 1)) if origins.shape == (3,) else origins
            if rates.dtype == "<f4" and (offset := rates.id.get_offset()) is not None:
                # Behind an external link, the offset is into the other file.
                values = np.asarray(np.memmap(rates.file.filename, "<f4", "r", offset, rates.shape))
            else:  # Compressed, or of another type: unpack one isocentre at a time.
                pieces = (np.asarray(kernel, "<f4").tobytes() for kernel in rates)
                values = collect_payload(pieces).view("<f4").reshape(rates.shape)
            return Kernels(isocentres, values, origins, spacing)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path} is not readable HDF5, or is truncated ({error}). Export it again."
        ) from None


def write_kernels(file: str | PathLike[str], kernels: Kernels) -> None:
    """Write a kernel file.

    Args:
        file: It is replaced if it exists.
        kernels: What to store.

    Raises:
        OSError: It cannot be written. On Windows, that includes the file that `kernels` came from.
    """
    # The rates may be mapped from the very file that they replace.
    with replacing(Path(file)) as partial:
        write_kernel_file(partial, kernels)


def write_kernel_file(path: Path, kernels: Kernels, **attributes: str) -> None:
    import h5py

    with h5py.File(path, "w") as store:
        store.attrs.update({"format_version": FORMAT_VERSION, **attributes})
        for name in _SMALL:
            store[name] = getattr(kernels, name)
        rates = store.create_dataset(_RATES, kernels.rates_gy_per_min.shape, "<f4")
        for index, kernel in enumerate(kernels.rates_gy_per_min):
            rates[index] = kernel
