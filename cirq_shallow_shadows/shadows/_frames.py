"""The bytes of a checkpoint, laid out so that one bad sector costs only the jobs that it holds.

A file is a row of *frames*: a marker, a length, and a payload. No job can be read without the
first, the *opening*. So that stands twice, and the two share no sector:

    opening, zeros up to a sector's end │ opening │ job │ job │ …
"""

import io
import os
import re
from collections.abc import Iterator

_MARKER = b"\x89css-checkpoint\n"
_LENGTH_BYTES = 8
_HEAD_BYTES = len(_MARKER) + _LENGTH_BYTES
_SMALL_SECTOR, _LARGE_SECTOR = 512, 4096
# The largest page of memory. Past it the disk or the network has failed, and not a sector.
_MOST_UNREADABLE_BYTES = 2**16
# Enough for the opening of a million circuits on 50 qubits, and a bound on reading a foreign file.
_BYTES_SEARCHED = 2**28


def frame(payload: bytes) -> bytes:
    return _MARKER + len(payload).to_bytes(_LENGTH_BYTES, "little") + payload


def twice(opening: bytes) -> bytes:
    """Returns the start of a file, given the frame of its opening."""
    return opening.ljust(_padded(len(opening)), b"\0") + opening


def _padded(size: int) -> int:
    return size + -size % _LARGE_SECTOR


def _end(data: bytes, start: int) -> int:
    """Returns where the frame at `start` says that it ends."""
    length = int.from_bytes(data[start + len(_MARKER) : start + _HEAD_BYTES], "little")
    return start + _HEAD_BYTES + length


def later_payloads(data: bytes) -> Iterator[bytes]:
    """Yields that of each frame after the first, sound or not."""
    starts = [match.start() for match in re.finditer(re.escape(_MARKER), data) if match.start()]
    for start, following in zip(starts, [*starts[1:], len(data)]):
        # A torn frame's length reaches into the next, which would then be read twice.
        yield data[start + _HEAD_BYTES : min(_end(data, start), following)]


def openings(data: bytes) -> Iterator[bytes]:
    """Yields each payload that may be the opening's."""
    size = _end(data, 0)
    yield data[_HEAD_BYTES:size]
    yield next(later_payloads(data), b"")
    # Older files have no zeros in between. One sector can take the first's end and the copy's
    # start, and then the rest of the two makes a whole.
    for sector in _SMALL_SECTOR, _LARGE_SECTOR:
        cut = -size % sector
        yield (data[:cut] + data[size + cut : 2 * size])[_HEAD_BYTES:]


def are_frames(data: bytes) -> bool:
    """Says whether a file starts with the marker, but for one byte, or has the copy in its place.

    A marker anywhere else proves nothing: a tar file of checkpoints has some.
    """
    if sum(a == b for a, b in zip(data, _MARKER)) >= len(_MARKER) - 1:
        return True
    start = data.find(_MARKER)
    return start > 0 and start in (size := _end(data, start) - start, _padded(size))


def holds_frames(file: io.FileIO) -> bool:
    """Is `are_frames`, and reads no more than it must."""
    start = contents_of(file, len(_MARKER))
    is_zip = start.startswith(b"PK\x03\x04")
    return not is_zip and (are_frames(start) or are_frames(contents_of(file, _BYTES_SEARCHED)))


def is_unbegun(data: bytes) -> bool:
    """Says whether a file is empty, or ends within its first frame."""
    is_cut = len(data) < _end(data, 0) and data.count(_MARKER) <= 1
    return is_cut and _MARKER.startswith(data[: len(_MARKER)])


def contents_of(file: io.FileIO, most: int | None = None) -> bytes:
    """Reads a file from its start, with zeros for a few sectors that the system will not give.

    Windows withholds the first one too, while a collection has locked the file.
    """
    size = os.fstat(file.fileno()).st_size
    size = size if most is None else min(size, most)
    parts, position, step, lost = [], 0, size, 0
    while position < size:
        file.seek(position)
        try:
            part = file.read(min(step, size - position))
        except OSError:
            if step > _SMALL_SECTOR:
                step = _SMALL_SECTOR
                continue
            part = bytes(min(step, size - position))
            if (lost := lost + len(part)) > _MOST_UNREADABLE_BYTES:
                raise
        if not part:  # Its writer has cut it short meanwhile.
            break
        parts.append(part)
        position += len(part)
    return b"".join(parts)
