"""The file of finished tasks.

The format is little-endian throughout:

    header    b"spdecub checkpoint\\n", version (u32), committed length of the file (u64), CRC-32 (u32)
    records   a key (32 bytes), a length (u64), and that many bytes

The CRC covers the committed records. Records are appended first and committed afterwards by rewriting the
header, so a kill leaves at worst an uncommitted tail, which is ignored. Of two records with one key, the
later counts. A task's result is in NumPy's .npy format, under a digest of the task. Four keys are special:

    32 × 0x00   JSON that describes the run
    32 × 0x01   the problem's fingerprint, in NumPy's .npz format
    32 × 0x02   empty; no record before it counts any more
    32 × 0x03   the latest estimate, as the file that `Result.save` writes

Format 2 lacks the last of these, and format 1 the last three. Either is brought up to date by appending.
"""

import io
import json
import os
import struct
import time
import weakref
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, cast

import numpy as np

from spdecub._typing import Array
from spdecub.execution.fingerprint import Fingerprint

_MAGIC = b"spdecub checkpoint\n"
FORMAT = 3
_HEADER = struct.Struct(f"<{len(_MAGIC)}sIQI")
_RECORD = struct.Struct("<32sQ")
_DESCRIPTION, _FINGERPRINT, _SET_ASIDE, _ESTIMATE = (bytes([k]) * 32 for k in range(4))
_COMMIT_SECONDS = 0.25
_open_files: weakref.WeakSet[BinaryIO] = weakref.WeakSet()

Content = TypeVar("Content")


class Checkpoint:
    """Opens, locks and verifies the file. Nothing is written to it before `begin` or `store`.

    If it is `read_only`, it takes no lock, and shows what was committed when it was opened.
    """

    def __init__(self, path: str | os.PathLike[str], read_only: bool = False) -> None:
        self.path = Path(path)
        if not self.path.parent.is_dir():
            raise FileNotFoundError(
                f"checkpoint: the folder {str(self.path.parent)!r} does not exist; create it."
            )
        flags, mode = (os.O_RDONLY, "rb") if read_only else (os.O_RDWR | os.O_CREAT, "r+b")
        descriptor = os.open(self.path, flags | getattr(os, "O_BINARY", 0), 0o666)
        self._file = cast(BinaryIO, open(descriptor, mode))  # noqa: SIM115
        _open_files.add(self._file)
        self._places: dict[bytes, tuple[int, int]] = {}
        self.format, self._end, self._crc = FORMAT, _HEADER.size, 0
        try:
            if not read_only:
                self._lock()
            if os.fstat(self._file.fileno()).st_size:
                self._read_index()
        except BaseException:
            self._file.close()
            raise
        self._committed, self._due = self._end, 0.0
        self._as_found = self.format, self._end, self._crc

    @property
    def description(self) -> dict[str, Any] | None:
        """What the file says of the run that wrote it; None if it is new."""
        return self._read(_DESCRIPTION, lambda text: dict(json.loads(text))) if _DESCRIPTION in self else None

    @property
    def fingerprint(self) -> Fingerprint | None:
        """None in a new file, and in format 1."""
        return self._read(_FINGERPRINT, Fingerprint.from_bytes) if _FINGERPRINT in self else None

    @property
    def estimate(self) -> bytes | None:
        return self._read(_ESTIMATE, bytes) if _ESTIMATE in self else None

    def store_estimate(self, content: bytes) -> None:
        """It is committed at once, for others to read."""
        self._append({_ESTIMATE: content})
        self._commit()

    def task_keys(self) -> set[bytes]:
        return set(self._places) - {_DESCRIPTION, _FINGERPRINT, _ESTIMATE}

    def begin(self, description: dict[str, Any], fingerprint: Fingerprint, set_aside: bool = False) -> None:
        """Say whose the file is from now on. What is `set_aside` stays in it, but is never read again."""
        if self._end == _HEADER.size:
            self._write_header()
        records = {_SET_ASIDE: b""} if set_aside else {}
        records |= {_FINGERPRINT: fingerprint.to_bytes(), _DESCRIPTION: json.dumps(description).encode()}
        self.format = FORMAT
        self._append(records)

    def __contains__(self, key: bytes) -> bool:
        return key in self._places

    def load(self, key: bytes) -> Array:
        return self._read(key, lambda content: np.lib.format.read_array(io.BytesIO(content)))

    def store(self, key: bytes, result: Array) -> None:
        buffer = io.BytesIO()
        np.save(buffer, result, allow_pickle=False)
        self._append({key: buffer.getvalue()})

    def undo(self) -> None:
        """Take back all that was written since the file was opened."""
        if self._end > self._as_found[1]:
            self.format, self._end, self._crc = self._as_found
            self._write_header()
            self._committed = self._file.truncate(self._end)

    def close(self) -> None:
        with self._file:
            self._commit()

    def refusal(self, cause: str, remedy: str = "give another path") -> ValueError:
        return ValueError(f"the checkpoint {self.path} {cause}. It was left untouched; {remedy}.")

    def _lock(self) -> None:
        """The lock belongs to this open file, so it keeps out other threads too. Closing frees it."""
        import portalocker

        try:
            portalocker.lock(self._file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.AlreadyLocked:
            raise self.refusal("is in use by another run", "give each its own") from None
        except portalocker.LockException:
            pass  # some cluster file systems have no locks

    def _read(self, key: bytes, parse: Callable[[bytes], Content]) -> Content:
        start, length = self._places[key]
        self._file.seek(start)
        content = self._file.read(length)
        try:
            return parse(content)
        except Exception:  # the parsers fail in many ways
            raise self.refusal("is damaged: a record cannot be read") from None

    def _read_index(self) -> None:
        header = self._file.read(_HEADER.size)
        if len(header) < _HEADER.size or not header.startswith(_MAGIC):
            raise self.refusal("is damaged, or is not a spdecub checkpoint")
        _, self.format, committed, crc = _HEADER.unpack(header)
        if not 1 <= self.format <= FORMAT:
            raise self.refusal(f"has format {self.format}, so it is damaged or needs a newer spdecub")
        if committed > os.fstat(self._file.fileno()).st_size:
            raise self.refusal("is damaged: it has been cut short")
        while self._end + _RECORD.size <= committed:
            prefix = self._file.read(_RECORD.size)
            key, length = _RECORD.unpack(prefix)
            if self._end + _RECORD.size + length > committed:
                break
            self._note({key: self._file.read(length)})
        if (self._end, self._crc) != (committed, crc):
            raise self.refusal("is damaged: its checksum does not match")
        if self._places and _DESCRIPTION not in self:
            raise self.refusal("is damaged: it does not say whose it is")

    def _note(self, records: dict[bytes, bytes]) -> None:
        end, crc, places = self._end, self._crc, {}
        for key, payload in records.items():
            places[key] = end + _RECORD.size, len(payload)
            end += _RECORD.size + len(payload)
            crc = zlib.crc32(payload, zlib.crc32(_RECORD.pack(key, len(payload)), crc))
        self._end, self._crc = end, crc  # one statement, so that Ctrl-C cannot part them
        if places.pop(_SET_ASIDE, None):
            self._places.clear()
        self._places |= places

    def _append(self, records: dict[bytes, bytes]) -> None:
        """They are committed together or not at all."""
        self._file.seek(self._end)
        self._file.writelines(_RECORD.pack(key, len(payload)) + payload for key, payload in records.items())
        self._note(records)
        if time.monotonic() >= self._due:
            self._commit()

    def _commit(self) -> None:
        if self._end > self._committed:
            self._file.truncate(self._end)
            os.fsync(self._file.fileno())
            self._write_header()
            self._committed, self._due = self._end, time.monotonic() + _COMMIT_SECONDS

    def _write_header(self) -> None:
        self._file.seek(0)
        self._file.write(_HEADER.pack(_MAGIC, self.format, self._end, self._crc))
        self._file.flush()


def is_checkpoint(path: str | os.PathLike[str]) -> bool:
    with open(path, "rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def _let_go() -> None:
    """A forked child would keep its parent's locks for as long as it lives."""
    for file in _open_files:
        with suppress(ValueError), open(os.devnull, "r+b") as nothing:  # it may be closed
            os.dup2(nothing.fileno(), file.fileno())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)
