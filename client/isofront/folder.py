"""The result folder. docs/results.md describes its files.

Events are appended as they arrive, so a folder can be read while its job runs, and keeps what
had arrived if the job is interrupted.
"""

import errno
import json
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from itertools import count
from os import PathLike
from pathlib import Path

from filelock import FileLock, Timeout
from google.protobuf.message import DecodeError

from isofront._version import __version__
from isofront.events_file import encode_events, read_events
from isofront.exports.charts import trade_off_png
from isofront.exports.tables import lesions_csv, plans_csv, summary_json
from isofront.local import with_plan
from isofront.readers.provenance import (
    Provenance,
    provenance_of,
    stored_provenance,
    with_provenance,
    with_reading_warnings,
)
from isofront.swap import INCOMING, LEFTOVERS, current, recover, swap_in
from isofront_planning.cases import AnyCase, Settings, beam_data_of, beam_data_warnings
from isofront_planning.delivery import Delivery
from isofront_planning.errors import InputError
from isofront_planning.metrics import RESULT_FORMAT
from isofront_planning.results import Event, Plan, Progress, Result, as_planned
from isofront_protos.events import from_messages, to_messages
from isofront_protos.inputs import to_spec
from isofront_protos.stored import (
    PARTIAL_FILES,
    PAYLOAD_FILE,
    SPEC_FILE,
    flush,
    read_input_files,
    write_durably,
    write_input,
)
from isofront_protos.stored_shots import SHOTS_FOLDER, store_shots, with_stored_shots

FORMAT_VERSION = RESULT_FORMAT
MANIFEST_FILE = "manifest.json"
EVENTS_FILE = "events.bin"
#: These are for people and other programs, and are written once the job has ended.
_VIEWS = "plans.csv", "lesions.csv", "summary.json", "tradeoffs.png"
#: All that a result consists of. The folder may also hold the user's own files.
OWN_FILES = SPEC_FILE, PAYLOAD_FILE, EVENTS_FILE, *_VIEWS, SHOTS_FOLDER, MANIFEST_FILE
#: It exists while the tables may lag behind the events.
_STALE = ".stale"
_LOCK = ".lock"
_WITHOUT_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
Folder = str | PathLike[str]


def save_result(result: Result, folder: Folder, *, overwrite: bool = False) -> None:
    """Write a result folder.

    Args:
        result: What to store, with its patient's identity if it was read from a file.
        folder: New or empty.
        overwrite: Replace a result that is there.

    Raises:
        InputError: The folder holds other files, or a result that may not be replaced, or is
            being written.
    """
    record(
        Path(folder),
        result.case,
        result.settings,
        _events_of(result),
        overwrite,
        result,
    )


def load_result(folder: Folder) -> Result:
    """Read a result folder, of this or any earlier release.

    Args:
        folder: Its job may still be running.

    Returns:
        The result, with no summary if the job has not finished.

    Raises:
        InputError: It is no result folder, is damaged, or is from a newer release.
    """
    path = Path(folder)
    provenance = read_provenance(path)
    try:
        case, settings = read_input_files(current(path, SPEC_FILE), current(path, PAYLOAD_FILE))
        is_finished = current(path, "summary.json").exists()
        events = from_messages(read_events(current(path, EVENTS_FILE), is_finished))
        result = Result.collect(with_provenance(case, provenance), settings, events)
        result = with_stored_shots(result, current(path, SHOTS_FOLDER))
    except (OSError, DecodeError) as error:
        raise InputError(
            f"The result in {path} is incomplete or damaged ({error}). Plan it again."
        ) from None
    if result.summary is None:
        return result
    # A summary in format 1 says nothing of its beam data.
    warnings = tuple(dict.fromkeys([*result.summary.warnings, *beam_data_warnings(case)]))
    summary = replace(result.summary, warnings=warnings, beam_data=beam_data_of(case))
    return replace(result, summary=summary)


def read_provenance(folder: Path) -> Provenance:
    if not is_result(folder):
        raise InputError(f"{folder} is not a result folder. Name one that `isofront plan` wrote.")
    manifest = json.loads(current(folder, MANIFEST_FILE).read_bytes())
    if (version := manifest["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format {version}, from a newer isofront. Upgrade to open it."
        )
    try:
        return stored_provenance(manifest["source"])
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"The manifest in {folder} is damaged. Plan it again.") from None


def is_result(folder: Path) -> bool:
    """Many programs write a manifest.json, so the name alone proves nothing."""
    try:
        manifest = json.loads(current(folder, MANIFEST_FILE).read_bytes())
        is_ours = "isofront_version" in manifest or (folder / SPEC_FILE).exists()
        return is_ours and isinstance(manifest["format_version"], int)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def is_empty(folder: Path) -> bool:
    return all(path.name == _LOCK for path in folder.iterdir())


@contextmanager
def locked(folder: Path, on_wait: Callable[[], None] | None = None) -> Iterator[None]:
    """Hold the right to change a folder. If it is taken, call `on_wait` and wait, or refuse."""
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        if on_wait is None:
            raise InputError(
                f"Another command is writing to {folder}. Wait for it, or name another folder."
            ) from None
        on_wait()
        lock.acquire()
    except (NotImplementedError, OSError) as error:
        if getattr(error, "errno", errno.ENOSYS) not in _WITHOUT_LOCKS:
            raise
        raise InputError(
            f"{folder} is on a file system without locks, as some network shares are, so it cannot "
            "be kept safe from other commands. Use a local folder, and copy it afterwards."
        ) from None
    try:
        _clear_up(folder)
        yield
    finally:
        lock.release()


def check_destination(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the result.")
    if not folder.exists() or is_empty(folder):
        return
    if not is_result(folder):
        raise InputError(f"{folder} holds other files. Name a new or empty folder for the result.")
    if not overwrite:
        raise InputError(
            f"{folder} already holds a result. Name another folder, or pass --overwrite."
        )


def check_writable(folder: Path) -> None:
    """Refuses a read-only folder before any long work whose result would go there."""
    try:
        with tempfile.TemporaryFile(dir=folder), (folder / _LOCK).open("a"):
            pass
    except OSError as error:
        raise InputError(
            f"Nothing can be stored in {folder}: {error.strerror}. Copy it to where you may write."
        ) from None


def record(
    folder: Path,
    case: AnyCase,
    settings: Settings,
    events: Iterable[Event],
    overwrite: bool,
    with_shots_of: Result | None = None,
) -> Result:
    """Write the events as they come. An earlier result is replaced only once they have ended."""
    check_destination(folder, overwrite)
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)

    def write(where: Path) -> Result:
        result = _write(where, case, settings, events)
        if with_shots_of:
            for key, shots in with_shots_of.stored_shots.items():
                store_shots(where, key, shots, with_shots_of.stored_sets.get(key))
        return result

    try:
        with locked(folder):
            check_destination(folder, overwrite)  # Another command may have finished meanwhile.
            return _replace(folder, write) if is_result(folder) else write(folder)
    finally:
        with suppress(OSError):  # Only once the lock is closed can Windows remove it.
            if not existed and is_empty(folder):
                (folder / _LOCK).unlink(missing_ok=True)
                folder.rmdir()


def _replace(folder: Path, write: Callable[[Path], Result]) -> Result:
    (incoming := folder / INCOMING).mkdir()
    try:
        result = write(incoming)
        try:
            swap_in(folder, OWN_FILES)
        except OSError as error:
            raise InputError(
                f"{error.filename or folder} cannot be replaced: {error.strerror}. The earlier "
                "result is kept. Close any program that has its files open, or name another folder."
            ) from None
        return result
    finally:
        shutil.rmtree(incoming, ignore_errors=True)


def _write(folder: Path, case: AnyCase, settings: Settings, events: Iterable[Event]) -> Result:
    kept: list[Event] = []
    for event in with_reading_warnings(events, case):
        if isinstance(event, Progress):
            continue
        if not kept:
            _set_aside(folder, OWN_FILES)
            _begin(folder, case, settings)
        kept.append(event)
        with (folder / EVENTS_FILE).open("ab") as file:
            file.write(encode_events([event]))
    result = Result.collect(case, settings, kept)
    flush(folder / EVENTS_FILE)
    _set_aside(folder, _VIEWS)
    _write_views(folder, result)
    write_durably(folder / "tradeoffs.png", [trade_off_png(result)])
    return result


def _set_aside(folder: Path, names: Iterable[str]) -> None:
    """Rename any file that has been saved into a new result's folder under one of its names."""
    for path in (folder / name for name in names):
        if path.exists():
            free = (path.with_stem(f"{path.stem} (yours {n})") for n in count(1))
            path.rename(next(each for each in free if not each.exists()))


def discard(folder: Path) -> None:
    """Remove an unfinished result, and its folder unless that holds other files too."""
    with suppress(OSError):
        if is_result(folder):
            for name in (SPEC_FILE, PAYLOAD_FILE, EVENTS_FILE, MANIFEST_FILE):
                (folder / name).unlink(missing_ok=True)
        (folder / _LOCK).unlink(missing_ok=True)
        folder.rmdir()


def update(folder: Path, result: Result) -> list[str]:
    """Store changed plans of the same case. Hold the lock from loading the result until now.

    Returns a warning if they are stored, but a table could not be brought up to date.
    """
    (folder / _STALE).touch()
    _write_manifest(folder, read_provenance(folder))
    write_durably(folder / EVENTS_FILE, [encode_events(_events_of(result))])
    try:
        _write_views(folder, result)
    except OSError as error:
        return [
            f"The plan is stored, but the tables in {folder} are not up to date: {error.strerror}. "
            "Close any program that has them open, and the next command will mend them."
        ]
    (folder / _STALE).unlink()
    return []


def add_solved(folder: Path, result: Result, plan: Plan) -> tuple[Plan, list[str]]:
    """Store a plan of shots that was made for `result`, under the next `plan_id` that is free."""
    with locked(folder, on_wait=lambda: None):
        stored = load_result(folder)
        ours, theirs = (to_messages(as_planned(each).formulation) for each in (result, stored))
        if ours != theirs:
            raise InputError(f"{folder} was planned again meanwhile. Try again.")
        stored = with_plan(stored, replace(plan, plan_id=stored.plans[-1].plan_id + 1))
        return stored.plans[-1], update(folder, stored)


def keep_shots(folder: Path, key: str, delivery: Delivery) -> list[str]:
    """Store shots for good. Returns a warning if the folder does not allow that."""
    try:
        store_shots(folder, key, delivery.shots, delivery.shot_set)
    except OSError as error:
        return [
            f"These shots could not be stored in {folder}: {error.strerror}. Another machine or "
            "version may find others, so export all that you need of them here."
        ]
    return []


def mend(folder: Path) -> None:
    """Clear up after a command that was killed, unless another is at work or nothing may change."""
    if any(path for name in (*LEFTOVERS, _STALE, PARTIAL_FILES) for path in folder.glob(name)):
        with suppress(InputError, OSError), locked(folder):
            pass


def _clear_up(folder: Path) -> None:
    if not is_result(folder):
        return
    recover(folder, OWN_FILES)
    for path in folder.glob(PARTIAL_FILES):
        if path.suffix == ".bin" or (folder / _STALE).exists():  # Others may be a user's export.
            path.unlink()
    if (folder / _STALE).exists():
        with suppress(OSError, InputError):
            _write_views(folder, load_result(folder))
            (folder / _STALE).unlink()


def _begin(folder: Path, case: AnyCase, settings: Settings) -> None:
    spec, payload = to_spec(case, settings)
    write_input(folder, spec, payload.pieces())
    write_durably(folder / EVENTS_FILE, [])
    _write_manifest(folder, provenance_of(case))


def _write_manifest(folder: Path, provenance: Provenance) -> None:
    manifest = {
        "format_version": FORMAT_VERSION,
        "isofront_version": __version__,
        "source": asdict(provenance),
    }
    write_durably(folder / MANIFEST_FILE, [json.dumps(manifest, indent=2).encode()])


def _write_views(folder: Path, result: Result) -> None:
    """Write the tables for people and other programs. Nothing reads them back."""
    write_durably(folder / "plans.csv", [plans_csv(result).encode()])
    if any(plan.metrics.lesions for plan in result.plans):
        write_durably(folder / "lesions.csv", [lesions_csv(result).encode()])
    if result.summary is not None:
        write_durably(
            folder / "summary.json", [summary_json(result, result.summary, FORMAT_VERSION).encode()]
        )


def _events_of(result: Result) -> list[Event]:
    planned = as_planned(result)
    return [planned.formulation, *planned.plans, *filter(None, [result.summary])]
