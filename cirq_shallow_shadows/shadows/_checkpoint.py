"""A file to which each finished job is appended.

It is a row of frames: a marker, a length, and an archive. The first says which experiment this is.
Nothing is ever rewritten, and a frame that a crash tore is passed over.
"""

import contextlib
import io
import os
import sys
import time
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from cirq_shallow_shadows._base._archive import (
    Path,
    as_path,
    atomic_file,
    read_archive,
    write_archive,
)
from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._plain import from_plain, to_plain
from cirq_shallow_shadows.ensembles import _storage
from cirq_shallow_shadows.shadows._harvest import Harvest
from cirq_shallow_shadows.shadows._results import Outcomes
from cirq_shallow_shadows.shadows._stored_outcomes import outcomes_from_archive, stored_outcomes

_VERSION = 1
_MARKER = b"\x89css-checkpoint\n"
_SYNC_SECONDS = 1


def is_checkpoint(path: Path) -> bool:
    with open(as_path(path), "rb") as file:
        return file.read(len(_MARKER)) == _MARKER


def _frame(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
    buffer = io.BytesIO()
    write_archive(buffer, "checkpoint", _VERSION, header, arrays)
    return _MARKER + buffer.tell().to_bytes(8, "little") + buffer.getvalue()


def _frames(data: bytes) -> Iterator[io.BytesIO]:
    for part in data.split(_MARKER)[1:]:
        yield io.BytesIO(part[8 : 8 + int.from_bytes(part[:8], "little")])


def create(path: Path, harvest: Harvest, identity: dict[str, Any], experiment: bytes) -> None:
    header, arrays = _storage.stored(harvest.settings)
    header |= {"repetitions": harvest.repetitions, "identity": identity}
    arrays["experiment"] = np.frombuffer(experiment, np.uint8)
    with atomic_file(path) as file:
        file.write(_frame(header | {"metadata": to_plain(harvest.metadata)}, arrays))


def read(path: Path) -> tuple[Harvest, dict[str, Any], bytes]:
    """Returns what was collected, and the identity and experiment that `create` was given."""
    if not is_checkpoint(path):
        raise ValueError(f"{path} is not a checkpoint. It was left untouched; name another file.")
    frames = _frames(as_path(path).read_bytes())
    with read_archive(next(frames), str(path), "checkpoint", _VERSION) as archive:
        settings, header = _storage.settings_from_archive(archive), archive.header
        harvest = Harvest(settings, header["repetitions"], from_plain(header["metadata"]))
        experiment = archive.array("experiment", np.uint8, (None,)).tobytes()
    size = len(settings.ensemble.qubits)
    for frame in frames:
        with (
            contextlib.suppress(ValueError),
            read_archive(frame, "", "checkpoint", _VERSION) as job,
        ):
            rows = job.array("rows", np.int64, (None,))
            harvest.add(rows, outcomes_from_archive(job, len(rows), harvest.repetitions, size))
            harvest.metadata |= job.header["metadata"]
    return harvest, header["identity"], experiment


class Appender:
    """An open checkpoint, which no other process can hold at the same time."""

    def __init__(self, path: Path) -> None:
        self._file: IO[bytes] = open(as_path(path), "ab")  # noqa: SIM115
        self._synced = time.monotonic()
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._file.close()
                raise ValueError(
                    f"The checkpoint {path} is in use by another collection."
                ) from None
            except OSError:  # Some network file systems have no locks.
                pass

    def add(self, rows: Array, outcomes: Outcomes, metadata: dict[str, str]) -> None:
        """Hands a job to the system at once, which survives a kill, and syncs once a second."""
        header, arrays = stored_outcomes(outcomes)
        arrays = {"rows": rows.astype(np.int64), **arrays}
        self._file.write(_frame({**header, "metadata": metadata}, arrays))
        self._file.flush()
        if time.monotonic() > self._synced + _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())
