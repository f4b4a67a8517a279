"""One bad sector of a checkpoint costs only the jobs that it holds."""

import errno
import io
import pathlib
import re
import tarfile

import cirq
import pytest

import cirq_shallow_shadows as css
from tests import dense, samplers

Q = cirq.LineQubit.range(4)
RING, GHZ = css.Brickwork(Q, 2), dense.ghz(Q)
SQUARE = css.Target.from_graph([(0, 1), (1, 2), (2, 3), (3, 0)])
FIXTURES = pathlib.Path(__file__).parents[1] / "fixtures"
COUNT = 12


def collect(sampler, path, target=None):
    options = {"num_circuits": COUNT, "repetitions": 5, "target": target, "checkpoint": path}
    return css.collect(sampler, GHZ, RING, **options)


def spared(data, start, size):
    """Returns the jobs, each of one circuit, that have no byte in a sector."""
    edges = [match.start() for match in re.finditer(b"\x89css-checkpoint\n", data)][2:]
    spans = enumerate(zip(edges, [*edges[1:], len(data)]))
    return [k for k, (first, end) in spans if end <= start or first >= start + size]


def assert_holds(found, whole, rows):
    """It may hold more, since a zip archive has bytes that nothing reads."""
    indices = [k for k in range(len(whole)) if any(whole[k : k + 1] == one for one in each(found))]
    assert set(rows) <= set(indices) and found == whole[indices]


def each(shadow):
    return (shadow[k : k + 1] for k in range(len(shadow)))


@pytest.mark.parametrize("target", [None, SQUARE], ids=["short opening", "long opening"])
@pytest.mark.parametrize("size", [512, 4096])
def test_every_sector_may_be_zeros_or_noise(size, target, tmp_path, random):
    whole = collect(samplers.Counting(), path := tmp_path / "run", target)
    data = path.read_bytes()
    for start in range(0, len(data), size):
        for filling in bytes(size), random.bytes(size):
            path.write_bytes((data[:start] + filling + data[start + size :])[: len(data)])
            assert_holds(found := css.Shadow.load(path), whole, spared(data, start, size))
        resumed = collect(sampler := samplers.Counting(), path, target)
        assert len(sampler.circuits) == COUNT - len(found)
        assert (resumed.settings, resumed) == (whole.settings, css.Shadow.load(path))


@pytest.mark.parametrize("size", [512, 4096])
def test_a_released_file_with_adjacent_openings_survives_every_sector(size, tmp_path):
    whole = css.Shadow.load(FIXTURES / "checkpoint_v2")
    data, path = (FIXTURES / "checkpoint_v2").read_bytes(), tmp_path / "run"
    for start in range(0, len(data), size):
        path.write_bytes((data[:start] + bytes(size) + data[start + size :])[: len(data)])
        assert_holds(css.Shadow.load(path), whole, spared(data, start, size))


def failing_in(first, end):
    class Failing(io.FileIO):
        def read(self, size):
            if self.tell() < end and self.tell() + size > first:
                raise OSError(errno.EIO, "Input/output error")
            return super().read(size)

    return Failing


def test_every_sector_may_be_unreadable(tmp_path, monkeypatch):
    whole = collect(samplers.Counting(), path := tmp_path / "run")
    data = path.read_bytes()
    for start in range(0, len(data), 4096):
        with monkeypatch.context() as patch:
            patch.setattr(io, "FileIO", failing_in(start, start + 4096))
            assert_holds(css.Shadow.load(path), whole, spared(data, start, 4096))


def test_a_failing_disk_does_not_pass_for_lost_jobs(tmp_path, monkeypatch):
    options = {"num_circuits": 4, "repetitions": 50_000, "checkpoint": tmp_path / "run"}
    css.collect(samplers.Counting(), GHZ, RING, **options)
    monkeypatch.setattr(io, "FileIO", failing_in(20_000, 10**9))
    with pytest.raises(OSError, match="Input/output"):
        css.collect(samplers.Counting(fail_at=0), GHZ, RING, **options)


def test_an_archive_of_checkpoints_is_not_taken_for_a_damaged_one(tmp_path):
    collect(samplers.Counting(), tmp_path / "run")
    with tarfile.open(path := tmp_path / "backup", "w") as backup:
        backup.add(tmp_path / "run")
    with pytest.raises(ValueError, match="not a checkpoint"):
        collect(samplers.Counting(fail_at=0), path)
