"""A result folder stays whole, whichever operation on its files fails."""

import errno
import os
import shutil
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import pytest

import isofront
from isofront.folder import OWN_FILES, mend
from tests.support.interface import STORED
from tests.support.processes import invoke

OPERATIONS = ("replace", "rename", "unlink", "rmdir", "mkdir", "fsync", "open")


@contextmanager
def failing(number, is_for_good):
    """That file operation fails; and all that follow, as they do for a process that is killed."""
    calls = count()
    failures = []

    def guarded(operation):
        def call(*arguments, **options):
            if (present := next(calls)) == number or (is_for_good and present > number):
                failures.append(present)
                raise PermissionError(errno.EACCES, "Access is denied")
            return operation(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in OPERATIONS:
            patch.setattr(os, name, guarded(getattr(os, name)))
        patch.setattr(Path, "open", guarded(Path.open))
        yield failures


def content(folder):
    return {name: (folder / name).read_bytes() for name in OWN_FILES if (folder / name).is_file()}


@pytest.fixture
def results(tmp_path, monkeypatch):
    """Two different results, each with a folder of its own."""
    monkeypatch.setattr("isofront.folder.trade_off_png", lambda result: b"%d" % len(result.plans))
    found = {}
    for name in ("result-1", "result-2-solved"):
        isofront.save_result(result := isofront.load_result(STORED / name), tmp_path / name)
        found[tmp_path / name] = result
    return found


@pytest.mark.slow
@pytest.mark.parametrize("is_for_good", [False, True])
def test_an_overwrite_leaves_one_whole_result(results, tmp_path, is_for_good):
    (old, _), (new, replacement) = results.items()
    outcomes = set()
    for number in count():
        folder = shutil.copytree(old, tmp_path / f"try{number}")
        with failing(number, is_for_good) as failures, suppress(OSError, isofront.InputError):
            isofront.save_result(replacement, folder, overwrite=True)
        loaded = isofront.load_result(folder)
        whole = old if loaded.case.prior is None else new
        assert [p.objective for p in loaded.plans] == [p.objective for p in results[whole].plans]
        if is_for_good:
            mend(folder)
        assert content(folder) == content(whole), number
        outcomes.add(whole)
        if not failures:
            break
    assert number > 40
    assert outcomes == {old, new}


@pytest.mark.slow
def test_a_table_that_is_open_elsewhere_costs_no_plan_and_is_mended_later(results, monkeypatch):
    *_, folder = results
    moved = Path.replace

    def held(source, destination):
        if "plans.csv" in (source.name, Path(destination).name):
            raise PermissionError(errno.EACCES, "In use", str(source))
        return moved(source, destination)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", held)
        assert "not up to date" in invoke("solve", folder, "shots <= 1").stderr
    (folder / ".0123abcd.partial.bin").touch()
    invoke("select", folder)
    assert len((folder / "plans.csv").read_text().splitlines()) == 1 + 5
    assert [path.name for path in folder.glob(".*")] == [".lock"]


def test_solve_finds_a_read_only_folder_before_its_work(results, monkeypatch):
    def refuse(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    monkeypatch.delattr("isofront.local.solved_here")
    assert "Read-only" in invoke("solve", list(results)[-1], status=2).stderr


@pytest.mark.slow
def test_a_full_disk_in_an_rtdose_export_is_one_message(results, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    wanted = "--plan", 3, "--format", "rtdose", "--out", tmp_path / "dose.dcm"
    assert "No space left" in invoke("export", list(results)[-1], *wanted, status=2).stderr
    assert not list(tmp_path.glob("*.dcm"))


@pytest.mark.slow
def test_without_process_groups_a_large_job_is_planned_in_this_process(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "killpg", raising=False)
    monkeypatch.setattr("isofront.cli.placement._SMALL_FLOPS", 0)
    invoke("plan", "phantom:VS01", "--grid", 1, "--workers", 8, "--out", tmp_path / "r")
    done = invoke("plan", "phantom:VS01", "--service", "--out", tmp_path / "s", status=2)
    assert "cannot run on this system" in done.stderr
