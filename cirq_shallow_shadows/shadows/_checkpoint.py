"""A file to which each finished job is appended.

It is a row of archives, in the frames of `_frames`. The first, the *opening*, says which experiment
this is. Nothing is ever rewritten, and a frame that a crash tore or a disk damaged is passed over.
"""

import contextlib
import io
import os
import secrets
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import filelock
import numpy as np

from cirq_shallow_shadows._base._archive import Archive, Path, as_path, read_archive, write_archive
from cirq_shallow_shadows._base._arrays import AnyArray, Integers
from cirq_shallow_shadows._base._plain import from_plain, to_plain
from cirq_shallow_shadows.ensembles._ensemble import Settings
from cirq_shallow_shadows.shadows import _frames
from cirq_shallow_shadows.shadows._calibration_shots import (
    CALIBRATED_VERSION,
    CalibrationShots,
    calibration_in,
    with_calibration,
)
from cirq_shallow_shadows.shadows._partial_results import (
    Part,
    PartialCalibration,
    PartialResults,
    SentJob,
)
from cirq_shallow_shadows.shadows._results import Outcomes
from cirq_shallow_shadows.shadows._stored_outcomes import outcomes_from_archive, stored_outcomes

# Designed settings raise an opening's version to 2, and calibration circuits to 3.
_NEWEST_VERSION = CALIBRATED_VERSION
# Each job reaches the system at once, and so survives a kill. Waiting for the disk is slower than
# a small simulated job, so a power cut may cost this much.
_SYNC_SECONDS = 1


class Contents(NamedTuple):
    """What a checkpoint holds.

    Attributes:
        results: The settings, and the outcomes so far.
        identity: What else a call must share to resume it.
        experiment: The file of the compiled experiment, or no bytes without a target.
        token: A random name that jobs repeat. Where a file system has no locks, it keeps out the
            jobs of a twin that wrote its own opening. Files of the first release have None.
    """

    results: PartialResults
    identity: dict[str, Any]
    experiment: bytes
    token: str | None


def is_checkpoint(path: Path) -> bool:
    with io.FileIO(as_path(path)) as file:
        return _frames.holds_frames(file)


def read(path: Path) -> Contents:
    """Reads a checkpoint, even one that another process is writing."""
    with io.FileIO(as_path(path)) as file:
        return _parsed(_frames.contents_of(file), str(path))


def _frame(header: Mapping[str, Any], arrays: Mapping[str, AnyArray]) -> bytes:
    buffer = io.BytesIO()
    write_archive(buffer, "checkpoint", 1, header, arrays)
    return _frames.frame(buffer.getvalue())


def _parsed(data: bytes, name: str) -> Contents:
    """Reads the first sound opening, and adds each sound job of the same experiment."""
    if not _frames.are_frames(data):
        raise ValueError(f"{name} is not a checkpoint. It was left untouched; name another file.")
    contents = _first_sound_opening(data, name)
    for frame in _frames.later_payloads(data):
        with (
            contextlib.suppress(ValueError),
            read_archive(io.BytesIO(frame), name, "checkpoint", _NEWEST_VERSION) as job,
        ):
            if job.header.get("token") in (None, contents.token):
                _replay(job, contents.results)
    return contents


def _replay(job: Archive, results: PartialResults) -> None:
    header, size = job.header, len(results.settings.ensemble.qubits)
    part = Part(header.get("part", Part.DATA))
    if "sent" in header:
        rows = job.array("sent_rows", np.int64, (None,))
        results.sent[header["sent"]] = SentJob(part, rows, header["origin"])
    elif "failed" in header:
        results.sent.pop(header["failed"], None)
    else:
        rows, outcomes = job.array("rows", np.int64, (None,)), results.parts[part]
        outcomes.add(rows, outcomes_from_archive(job, len(rows), outcomes.repetitions, size))
        results.note(header["metadata"] | header.get("origin", {}))


def _first_sound_opening(data: bytes, name: str) -> Contents:
    errors = []
    for payload in _frames.openings(data):
        try:
            return _opening(payload, name)
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _opening(frame: bytes, name: str) -> Contents:
    with read_archive(io.BytesIO(frame), name, "checkpoint", _NEWEST_VERSION) as archive:
        settings, header = Settings._from_archive_(archive), archive.header
        results = PartialResults(settings, header["repetitions"], from_plain(header["metadata"]))
        if (planned := calibration_in(archive)) is not None:
            results.calibration = PartialCalibration(*planned.runs)
        experiment = archive.array("experiment", np.uint8, (None,)).tobytes()
        return Contents(results, header["identity"], experiment, header.get("token"))


class CheckpointFile:
    """A checkpoint that is open and locked, so that no other collection can have it.

    The lock comes before anything is read or written. A missing file is made empty for that, and
    is removed again if it stays so.

    Raises:
        ValueError: If another collection holds the file.
        OSError: If it cannot be opened.
    """

    def __init__(self, path: Path) -> None:
        self._name, self._path = str(path), as_path(path).resolve()
        if not self._path.parent.is_dir():
            raise FileNotFoundError(
                f"Cannot write {path}: the folder {self._path.parent} does not exist."
            )
        self._is_new, self._token = not self._path.exists(), secrets.token_hex(8)
        self._synced = time.monotonic()
        self._file = self._opened()
        while not self._locked():
            self._file = self._opened()

    def _opened(self) -> io.FileIO:
        try:
            return io.FileIO(self._path, "a+")
        except OSError:
            if not self._path.is_file():
                raise
            return io.FileIO(self._path, "r")  # A finished checkpoint needs no more.

    def _locked(self) -> bool:
        """Locks the file. Returns False, and closes it, if its last holder has just removed it."""
        with contextlib.suppress(OSError):  # Some network file systems have no locks.
            if not filelock.lock_descriptor(self._file.fileno(), blocking=False):
                self._file.close()
                raise ValueError(
                    f"The checkpoint {self._name} is in use by another collection. Wait for that "
                    "one to end, or name another file."
                )
        if not self._path.exists() or not os.path.samestat(
            self._path.stat(), os.fstat(self._file.fileno())
        ):
            self._file.close()
        return not self._file.closed

    def read(self) -> Contents | None:
        """Returns None if nothing was begun: the file is empty, or a crash tore its opening."""
        if _frames.is_unbegun(data := _frames.contents_of(self._file)):
            return None
        contents = _parsed(data, self._name)
        self._token = contents.token or ""
        return contents

    def check_writable(self) -> None:
        if not self._file.writable():
            raise PermissionError(f"Cannot write the checkpoint {self._name}. Resume a copy of it.")

    def begin(self, results: PartialResults, identity: dict[str, Any], experiment: bytes) -> None:
        """Writes the opening, where `read` has found none."""
        self.check_writable()
        planned = (
            None if results.calibration is None else CalibrationShots((results.calibration.plan,))
        )
        header, arrays = with_calibration(results.settings._archive_parts_(), planned)
        header |= {"repetitions": results.repetitions, "identity": identity, "token": self._token}
        arrays["experiment"] = np.frombuffer(experiment, np.uint8)
        opening = _frame(header | {"metadata": to_plain(results.metadata)}, arrays)
        self._file.truncate(0)
        try:
            self._append(_frames.twice(opening))
            os.fsync(self._file.fileno())
        except OSError:
            self._file.truncate(0)
            raise

    def add(
        self,
        part: Part,
        rows: Integers,
        outcomes: Outcomes,
        times: dict[str, str],
        origin: dict[str, Any],
    ) -> None:
        """Appends a job of one of `PartialResults.parts`, with notes on when it ran, and where."""
        header, arrays = stored_outcomes(outcomes)
        header |= {"metadata": times, "origin": origin, "token": self._token or None}
        header |= {"part": part} if part is not Part.DATA else {}
        self._append(_frame(header, {"rows": rows.astype(np.int64), **arrays}))
        if time.monotonic() > self._synced + _SYNC_SECONDS:
            self.sync()

    def add_sent(self, name: str, job: SentJob) -> None:
        """Appends a job's id, and waits for the disk. Older releases skip it for lack of rows."""
        header = {"sent": name, "part": job.part, "origin": job.notes, "token": self._token or None}
        self._append(_frame(header, {"sent_rows": job.rows.astype(np.int64)}))
        self.sync()

    def add_failed(self, name: str) -> None:
        """Appends that there is nothing to fetch under an id."""
        self._append(_frame({"failed": name, "token": self._token or None}, {}))

    @contextlib.contextmanager
    def reopened(self) -> Iterator[None]:
        """Lets jobs be added after `close`, where another file's lock keeps a twin out."""
        if not self._file.closed:
            yield
            return
        with io.FileIO(self._path, "a") as self._file:
            yield

    def _append(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:  # A disk that is nearly full takes a part, and fails on the next call.
            rest = rest[self._file.write(rest) :]

    def sync(self) -> None:
        os.fsync(self._file.fileno())
        self._synced = time.monotonic()

    def close(self) -> None:
        """Lets go of the file. It may be called again."""
        if self._file.closed:
            return
        with self._file, contextlib.suppress(OSError):
            if self._is_new and not os.fstat(self._file.fileno()).st_size:
                self._path.unlink()
            # A process that the sampler forked would otherwise keep the lock.
            filelock.unlock_descriptor(self._file.fileno())
