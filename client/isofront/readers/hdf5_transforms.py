"""Rewrites an ITK transform from HDF5 as ITK's text, in another process.

HDF5 can loop for ever on a damaged string, and only a process can be stopped. This file is that
process's program too, so it imports nothing of ours.
"""

import subprocess
import sys
from pathlib import Path

#: A whole file is read in well under a second. This leaves room for a busy machine.
_PATIENCE_S = 20
#: No linear transform has more parameters. A field of displacements has millions.
_MOST_PARAMETERS = 32


def as_itk_text(path: Path) -> str:
    """Give the text that ITK would have saved, or raise a ValueError with the reason."""
    # -P keeps this folder's modules from hiding others of the same name.
    command = [sys.executable, "-P", __file__, str(path)]
    try:
        done = subprocess.run(command, capture_output=True, timeout=_PATIENCE_S, check=False)
    except subprocess.TimeoutExpired:
        raise ValueError("reading it does not end") from None
    if done.returncode:
        raise ValueError("HDF5 cannot read it")
    return done.stdout.decode(errors="replace")


def _print_as_text(path: str) -> None:
    import h5py

    with h5py.File(path, "r") as store:
        groups = store.get("TransformGroup", {})
        for group in (groups[key] for key in sorted(groups, key=int)):
            print("Transform:", group["TransformType"][0].decode("ascii"))
            for key in ("Parameters", "FixedParameters"):
                # ITK once misspelt these names, and still reads both.
                values = group.get(f"Transform{key}", group.get(f"Tranform{key}", ()))
                print(f"{key}:", *map(float, values[:_MOST_PARAMETERS]))


if __name__ == "__main__":
    _print_as_text(sys.argv[1])
