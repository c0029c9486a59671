"""Whatever the caller passes as `source`, as sheets of cells."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from ... import _checks
from ..._results import NETCDF_STARTS
from . import delimited, documents, limits, nested, parquet, workbook
from .cells import Sheet
from .frames import from_memory
from .headings import Vocabulary

# The bytes with which each format starts. A file is known by these, and never by its name.
_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_COMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MOST_LAYERS = 3  # as in a workbook, gzipped, in a zip archive
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")  # https:// or s3://, but not a drive such as C://
_JSON_TEXT = re.compile(r'[\s\[]*\{\s*"')  # {"strike": ... or [{"strike": ...
# What the libraries raise for a damaged or encrypted archive.
_DAMAGED = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    OSError,
    EOFError,
    RuntimeError,
    UnicodeError,
    OverflowError,
)


def read_sheets(source: Any, vocabulary: Vocabulary) -> list[Sheet]:
    """The sheets of a path, an open file or data in memory."""
    if isinstance(source, str | os.PathLike):
        return _from_bytes(_read_path(source), vocabulary)
    if callable(getattr(source, "read", None)):
        content = source.read(limits.MAX_BYTES + 1)
        limits.check_bytes(len(content))
        return _from_bytes(content.encode(errors="replace") if isinstance(content, str) else content, vocabulary)
    return from_memory(source, vocabulary)


def _read_path(source: Any) -> bytes:
    name = os.fsdecode(source)
    if _URL.match(name):
        raise ValueError(
            f"source must be a local file, got the URL {_checks.show(name)}. Download it and pass its path."
        )
    if "\n" in name or _JSON_TEXT.match(name):
        raise ValueError("source must be a path, got the text of a table. Wrap it in io.StringIO.")
    path = Path(name).expanduser()
    limits.check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        data = file.read(limits.MAX_BYTES + 1)  # A pipe states no size.
    limits.check_bytes(len(data))
    return data


def _from_bytes(data: bytes, vocabulary: Vocabulary) -> list[Sheet]:
    """The sheets in a file's contents, which are unpacked first if they are compressed."""
    for _ in range(_MOST_LAYERS):
        if not data.startswith((_ZIP, *_COMPRESSORS)):
            break
        try:
            unpacked = _unzipped(data) if data.startswith(_ZIP) else _decompressed(data)
        except _DAMAGED as error:
            raise ValueError(
                f"The workbook or archive cannot be unpacked ({error}). Download or save it again."
            ) from error
        if unpacked is None:
            return workbook.read_xlsx(data)
        data = unpacked
    if data.startswith(NETCDF_STARTS):
        raise ValueError("The file is netCDF, not a table. Open it with xarray.load_dataset and pass the Dataset.")
    if data.startswith(_OLD_EXCEL):
        return workbook.read_xls(data)
    if data.startswith(_PARQUET):
        return from_memory(parquet.read_parquet(data), vocabulary)
    text = delimited.decode(data, vocabulary.foreign_words())
    if documents.is_json(text):
        return [nested.flattened(documents.parsed_json(text), vocabulary)]
    return [delimited.read_text(text, vocabulary.score)]


def _decompressed(data: bytes) -> bytes:
    opener = next(opener for start, opener in _COMPRESSORS.items() if data.startswith(start))
    with opener(io.BytesIO(data)) as file:
        unpacked: bytes = file.read(limits.MAX_BYTES + 1)
    limits.check_bytes(len(unpacked), "Unpacked, the file")
    return unpacked


def _unzipped(data: bytes) -> bytes | None:
    """The one file in an archive, or None if the archive is a workbook."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = (member for member in archive.infolist() if not member.filename.endswith("/"))
        members = [member for member in files if not member.filename.startswith("__MACOSX/")]  # metadata of macOS
        limits.check_bytes(sum(member.file_size for member in members), "Unpacked, the file")
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise zipfile.BadZipFile("only deflate compression is supported")
        if any(member.filename.startswith("xl/") for member in members):
            return None
        if len(members) != 1:
            raise ValueError(
                f"The archive holds {len(members)} files and is no Excel workbook. Unpack it and pass one "
                "file, or save it as .xlsx or CSV."
            )
        with archive.open(members[0]) as file:
            return file.read(limits.MAX_BYTES)
