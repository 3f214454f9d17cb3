"""The file format: classic NetCDF with a format version and a checksum. docs/files.md describes it."""

import hashlib
import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub._version import __version__
from spdecub.storage.atomic import FilePath, write_atomically

FORMAT_VERSION = 1
MAX_VARIABLE_BYTES = 2**31 - 4  # SciPy writes a size as a signed 32-bit number
_BLANK = b"sha256:" + b"0" * 64  # stands in for the checksum while that is computed


@dataclass(frozen=True)
class Variable:
    """An array of doubles with a name for each axis. The attributes are for other programs to read."""

    dimensions: tuple[str, ...]
    data: Array
    attributes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Document:
    """What a file holds."""

    kind: str
    variables: Mapping[str, Variable]
    seed: int | None
    settings: Mapping[str, str]
    details: Mapping[str, Any]
    """Whatever else is needed to restore the object. JSON keeps its text and its integers exact."""


def write(path: FilePath, document: Document) -> None:
    """Write the document atomically."""
    write_atomically(path, to_bytes(document))


def to_bytes(document: Document) -> bytes:
    for name, variable in document.variables.items():
        if 8 * variable.data.size > MAX_VARIABLE_BYTES:
            raise ValueError(
                f"a saved variable must stay below 2 GiB, or {MAX_VARIABLE_BYTES // 8:,} numbers, and "
                f"{name!r} has {variable.data.size:,}. Nothing was written; use np.save on its values."
            )
    buffer = io.BytesIO()
    with scipy.io.netcdf_file(buffer, "w", version=2) as file:
        file.checksum = _BLANK
        file.format_version = np.int32(FORMAT_VERSION)
        file.spdecub_version = __version__
        file.kind = document.kind
        if document.seed is not None:
            file.seed = str(document.seed)  # NetCDF's integers end at 2³¹
        file.settings, file.details = json.dumps(dict(document.settings)), json.dumps(dict(document.details))
        for name, variable in document.variables.items():
            for dimension, length in zip(variable.dimensions, variable.data.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            stored = file.createVariable(name, "d", variable.dimensions)
            stored.data[...] = variable.data
            for key, text in variable.attributes.items():
                setattr(stored, key, text.encode(errors="backslashreplace"))
        file.flush()
        content = buffer.getvalue()
    return content.replace(_BLANK, _checksum(content), 1)


def read(path: FilePath) -> Document:
    """The document in a file; a ValueError if that is damaged, foreign or of a newer format."""
    return from_bytes(Path(path).read_bytes(), path)


def from_bytes(content: bytes, path: FilePath) -> Document:
    """The same for content that is in the file at this path."""
    name = os.fspath(path)
    try:
        with np.errstate(all="ignore"), scipy.io.netcdf_file(io.BytesIO(content), mmap=False) as file:
            variables = dict(file.variables)
            version, writer, checksum = int(file.format_version), file.spdecub_version.decode(), file.checksum
    except Exception:  # SciPy's parser fails in many ways on a broken header
        raise ValueError(f"{name} is damaged, or is not a file that spdecub saved.") from None
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has format {version}, from spdecub {writer}, and is newer than the format "
            f"{FORMAT_VERSION} that spdecub {__version__} reads. Upgrade spdecub."
        )
    if not isinstance(checksum, bytes) or checksum != _checksum(content.replace(checksum, _BLANK, 1)):
        raise ValueError(
            f"{name} is damaged, or another program has changed it: its checksum does not match. "
            "Restore it from a copy; xarray may still open it."
        )
    with damage_refused(path):
        return Document(
            file.kind.decode(),
            {key: Variable(v.dimensions, v.data.astype(float)) for key, v in variables.items()},
            int(file.seed) if hasattr(file, "seed") else None,
            json.loads(file.settings),
            json.loads(file.details),
        )


@contextmanager
def damage_refused(path: FilePath) -> Iterator[None]:
    """For reading a file whose checksum is right: its content may still not be what its kind needs."""
    try:
        yield
    except (LookupError, AttributeError, TypeError, ValueError) as error:
        raise ValueError(f"{os.fspath(path)} is damaged: its content is not what spdecub saves.") from error


def _checksum(content: bytes) -> bytes:
    return b"sha256:" + hashlib.sha256(content).hexdigest().encode()
