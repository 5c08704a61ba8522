"""Compiled code on disk is never stale, and no fault of its cache ends a program."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

KERNEL = """
from isofront_solver.backends.simd import cached_njit
from isofront_values import FACTOR, helper

@cached_njit()
def kernel(x):
    return FACTOR * helper(x)

print(kernel(1), sum(kernel.stats.cache_hits.values()))
"""


def run(folder, factor=2, added=0, before=""):
    helper = f"from numba import njit\nFACTOR = {factor}\nhelper = njit(lambda x: x + {added})\n"
    (folder / "isofront_values.py").write_text(helper)
    if not (folder / "kernel.py").exists():
        (folder / "kernel.py").write_text(KERNEL)
    done = subprocess.run(
        [sys.executable, "-B", "-c", f"{before}\nimport kernel"],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")},
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout.split(), done.stderr


def test_a_change_in_another_file_renews_the_code(tmp_path):
    assert [run(tmp_path)[0] for _ in range(2)] == [["2", "0"], ["2", "1"]]
    assert run(tmp_path, factor=3)[0] == ["3", "0"]
    assert run(tmp_path, factor=3, added=1)[0] == ["6", "0"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_emptied_file_is_written_again(tmp_path, suffix):
    run(tmp_path)
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(b"")
    assert [run(tmp_path) for _ in range(2)] == [(["2", "0"], ""), (["2", "1"], "")]


def test_a_full_disk_is_a_warning(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    printed, warned = run(tmp_path, before=full)
    assert printed == ["2", "0"]
    assert warned.startswith("Warning: Compiled code cannot be kept")
