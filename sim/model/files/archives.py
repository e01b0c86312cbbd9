"""Unpacking gzip and zip files, which are told by their content. Nothing is unpacked past the size limit."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from common.errors import InputError
from common.limits import MAX_SATELLITES
from sim.model.files.text import one_line, quoted

# Below the limit on a file, which is set for images: text takes many times its size to parse.
MAX_UNPACKED_BYTES = 64 * 2**20
_MAX_MEMBERS = MAX_SATELLITES  # an ephemeris is often a file a satellite
_MAX_DEPTH = 3
_GZIP, _ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_CLUTTER = re.compile(
    r"(?i)(^|/)(__MACOSX/|\.[^/.]|~\$|thumbs\.db$|desktop\.ini$|readme|licen[cs]e|(?-i:MANIFEST\.txt)$)"
)
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password; save it as plain .xlsx or CSV",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file; save it as .xlsx or CSV",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "neither gzip nor zip; unpack it first",
    rb".{257}ustar(\x00| +\x00)": "a tar archive; unpack it, or use zip",
}


class File(NamedTuple):
    """A file's bytes, and the name by which messages call it."""

    content: bytes
    label: str


def unpack(content: bytes, label: str) -> list[File]:
    """Return the file itself, or the files packed in it. A workbook stays whole, and a KMZ gives its KML."""
    return list(_Unpacker().files(File(content, label), 0))


def unpack_one(content: bytes, label: str) -> bytes:
    files = unpack(content, label)
    if len(files) > 1:
        names = ", ".join(quoted(file.label.removeprefix(f"{label}/")) for file in files[:3])
        raise InputError(f"{label}: holds {len(files):,} files, such as {names}, and must hold just one")
    return files[0].content


def is_zip(content: bytes) -> bool:
    return content.startswith(_ZIP)


def zip_parts(content: bytes, label: str) -> dict[str, bytes]:
    """Return every member of a zip file, by name."""
    with _opened(File(content, label)) as archive:
        return _Unpacker().members(archive, archive.infolist(), label)


class _Unpacker:
    """Unpacks one file, under a size limit that is shared by all that it holds, at every depth."""

    def __init__(self) -> None:
        self._left_bytes = MAX_UNPACKED_BYTES

    def files(self, file: File, depth: int) -> Iterator[File]:
        for signature, kind in _UNREAD.items():
            if re.match(signature, file.content, re.DOTALL):
                raise InputError(f"{file.label}: is {kind}")
        inside = self._inside(file)
        if inside is None:
            yield file
        elif depth == _MAX_DEPTH:
            raise InputError(f"{file.label}: archives nested deeper than the limit of {_MAX_DEPTH}")
        else:
            for inner in inside:
                yield from self.files(inner, depth + 1)

    def members(
        self, archive: zipfile.ZipFile, wanted: list[zipfile.ZipInfo], label: str
    ) -> dict[str, bytes]:
        self._spend(sum(member.file_size for member in wanted), label)
        found = {}
        for member in wanted:
            # zipfile bounds the output of deflate alone, and only when it is asked for so many bytes.
            if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                cause = "has a password, or is packed by another method than deflate"
                raise InputError(f"{label}: {quoted(member.filename)} {cause}; unpack it first")
            if member.filename in found:
                raise InputError(f"{label}: holds two files named {quoted(member.filename)}")
            with archive.open(member) as stream:
                found[member.filename] = stream.read(member.file_size + 1)
        return found

    def _inside(self, file: File) -> list[File] | None:
        """Return the files that are packed directly in this one, or None if it is no archive."""
        if file.content.startswith(_GZIP):
            with _undamaged(file.label), gzip.GzipFile(fileobj=io.BytesIO(file.content)) as stream:
                content = stream.read(self._left_bytes + 1)
            self._spend(len(content), file.label)
            return [File(content, file.label)]
        if not is_zip(file.content):
            return None
        with _opened(file) as archive:
            if "[Content_Types].xml" in archive.namelist():
                return None
            wanted = [m for m in archive.infolist() if m.file_size and not _CLUTTER.search(m.filename)]
            wanted = [m for m in wanted if m.filename.lower().endswith(".kml")] or wanted
            if not wanted:
                raise InputError(f"{file.label}: the archive holds no data")
            found = self.members(archive, wanted, file.label)
        return [File(content, f"{file.label}/{one_line(name)}") for name, content in sorted(found.items())]

    def _spend(self, size_bytes: int, label: str) -> None:
        self._left_bytes -= size_bytes
        if self._left_bytes < 0:
            raise InputError(
                f"{label}: unpacks to a size larger than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB"
            )


@contextmanager
def _opened(file: File) -> Iterator[zipfile.ZipFile]:
    # Counted by their signatures, since opening the archive lists them all.
    if file.content.count(b"PK\x01\x02") > _MAX_MEMBERS:
        raise InputError(f"{file.label}: holds more files than the limit of {_MAX_MEMBERS:,}")
    with _undamaged(file.label), zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        yield archive


@contextmanager
def _undamaged(label: str) -> Iterator[None]:
    """Turn the errors of gzip and zipfile into an InputError that calls the archive damaged."""
    try:
        yield
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        ValueError,
        OverflowError,
        RuntimeError,
    ) as error:
        raise InputError(f"{label}: the archive is damaged or cut short: {error}") from None
