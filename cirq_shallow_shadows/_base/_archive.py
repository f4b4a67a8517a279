"""The container of every stored value: a zip of a JSON header and .npy arrays."""

import contextlib
import json
import math
import os
import pathlib
import secrets
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from cirq_shallow_shadows._base._arrays import AnyArray
from cirq_shallow_shadows._base._checks import brief

Path: TypeAlias = str | os.PathLike[str]

_HEADER = "header.json"
_PREFIX = "cirq_shallow_shadows."
# Deflate cannot shrink data by more than 1032 times, so a larger claim is damage.
_LARGEST_DEFLATE_RATIO = 1100


class ArchiveParts(NamedTuple):
    """What a value's `_archive_parts_` gives, and its class's `_from_archive_` reads back."""

    header: dict[str, Any]
    arrays: dict[str, AnyArray]


class _WrongFileError(ValueError):
    """The file is sound, but not one that was asked for."""


def as_path(path: Path) -> pathlib.Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a pathlib.Path, got {brief(path)}.")
    return pathlib.Path(path).expanduser()


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """Opens a file that replaces `path` only once it is whole and on disk."""
    target = as_path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Name a file.")
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_archive(
    file: IO[bytes],
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, AnyArray],
) -> None:
    """Writes an archive in the oldest version that holds it, so that most releases can read it.

    That is `version`, or the header's own "version" where a part of the content needs a newer one.
    """
    version = max(version, header.get("version", version))
    with zipfile.ZipFile(file, "w") as archive:
        text = json.dumps({"format": _PREFIX + kind, **header, "version": version})
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), allow_pickle=False)


def save_archive(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, AnyArray]
) -> None:
    with atomic_file(path) as file:
        write_archive(file, kind, version, header, arrays)


class Archive:
    """An open file. It believes no size that the bytes on disk do not back."""

    def __init__(self, file: IO[bytes]) -> None:
        self._size = file.seek(0, os.SEEK_END)
        self._zip = zipfile.ZipFile(file)
        if _HEADER not in self._zip.namelist():
            raise ValueError(f"it has no {_HEADER}")
        self.header: dict[str, Any] = json.loads(self._zip.read(self._member(_HEADER)))

    def array(self, name: str, dtype: Any, shape: tuple[int | None, ...]) -> AnyArray:
        """Reads an array of a known type and shape, where None stands for any length."""
        member = self._member(f"{name}.npy")
        with self._zip.open(member) as file:
            if np.lib.format.read_magic(file) != (1, 0):
                raise ValueError(f"{name} is not in version 1.0 of the .npy format")
            found, _, found_dtype = np.lib.format.read_array_header_1_0(file)
            if math.prod(found) * found_dtype.itemsize != member.file_size - file.tell():
                raise ValueError(f"{name} declares the shape {found}, a size that it does not hold")
            if len(found) != len(shape) or any(w not in (None, f) for w, f in zip(shape, found)):
                raise ValueError(f"{name} has the shape {found}, where {shape} is declared")
            if found_dtype.newbyteorder("=") != np.dtype(dtype):
                raise ValueError(f"{name} has the type {found_dtype}, not {np.dtype(dtype)}")
            file.seek(0)
            return np.ascontiguousarray(np.lib.format.read_array(file, allow_pickle=False), dtype)

    def _member(self, name: str) -> zipfile.ZipInfo:
        member = self._zip.getinfo(name)
        ratio = 1 if member.compress_type == zipfile.ZIP_STORED else _LARGEST_DEFLATE_RATIO
        if member.file_size > ratio * min(member.compress_size, self._size):
            raise ValueError(f"{name} declares a size of {member.file_size} bytes")
        return member


@contextlib.contextmanager
def read_archive(file: IO[bytes], name: str, kind: str, version: int) -> Iterator[Archive]:
    """Opens an archive. Any failure while it is read becomes one ValueError naming the file."""
    try:
        archive = Archive(file)
        found_kind, found_version = archive.header["format"], archive.header["version"]
        if found_kind != _PREFIX + kind:
            raise _WrongFileError(f"{name} is not a {kind} file: its format is {found_kind!r}.")
        if type(found_version) is not int or found_version < 1:
            raise ValueError(f"its version is {found_version!r}")
        if found_version > version:
            raise _WrongFileError(
                f"{name} has format version {found_version}, newer than version {version} that "
                "this release reads. Upgrade cirq-shallow-shadows."
            )
        yield archive
    except (_WrongFileError, MemoryError, Warning):
        raise
    except Exception as error:  # Damage surfaces as anything, even from numpy's tokenizer.
        raise ValueError(
            f"{name} is not a {kind} file of cirq_shallow_shadows, or is truncated or corrupt "
            f"({type(error).__name__}: {error})."
        ) from error


@contextlib.contextmanager
def load_archive(path: Path, kind: str, version: int) -> Iterator[Archive]:
    with open(as_path(path), "rb") as file, read_archive(file, str(path), kind, version) as archive:
        yield archive
