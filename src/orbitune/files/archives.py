"""The members of a zip archive, unpacked in memory and within the size limit."""

import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from orbitune.errors import InputError
from orbitune.settings.limits import MAX_FILE_BYTES

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)


class Archive:
    def __init__(self, data: bytes, path: Path) -> None:
        self._path, self._unpacked = path, 0
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except _DAMAGE:
            raise self._damaged() from None
        # macOS adds a shadow of each file.
        self.names = [
            name
            for name in self._zip.namelist()
            if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
        ]

    def ending_in(self, suffix: str) -> list[str]:
        return [name for name in self.names if name.lower().endswith(suffix)]

    def start(self, name: str) -> bytes:
        """Enough of a member for a header."""
        return self._read(name, 100)

    def read(self, name: str) -> bytes:
        size = self._zip.getinfo(name).file_size
        self._unpacked += size
        if self._unpacked > MAX_FILE_BYTES:
            raise InputError(
                f"{self._path}: unpacks to more than the limit of {MAX_FILE_BYTES / 1e6:g} MB. Simplify it."
            )
        return self._read(name, size)

    def _read(self, name: str, size: int) -> bytes:
        try:
            with self._zip.open(name) as member:
                return member.read(size)
        except _DAMAGE:
            raise self._damaged() from None
        except RuntimeError:
            raise InputError(f"{self._path}: the zip archive has a password. Pack it without one.") from None

    def _damaged(self) -> InputError:
        return InputError(f"{self._path}: a damaged zip archive, xlsx or KMZ. Save or download it again.")
