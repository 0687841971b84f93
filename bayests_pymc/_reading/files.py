"""Fetch the bytes of a file, unpacked, and keep its size within limits."""

import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path

from .._input.table import warn
from .advice import Advice, RefusalError, listing

# These keep a small packed file from filling the memory. A file that is large on disk shows its cost.
LIMITS = {
    "bytes": 150_000_000,
    "rows": 2_000_000,
    "cells": 20_000_000,
    "characters": 1_000_000,
    "columns": 20_000,
}
# What the zipfile and gzip modules raise for a file that is damaged, encrypted or packed in another way.
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError)
_NOT_DATA = re.compile(r"(?i)/$|(^|/)(\.|__MACOSX)|read_?me|meta_?data|licen[cs]e|\.pdf$")


def check_size(count: int, unit: str, subject: str = "the file", *, allowed: int = 0) -> None:
    """Refuse a count that is over its limit, and over what the size of the file itself has `allowed`."""
    if count > max(LIMITS[unit], allowed):
        raise ValueError(
            f"{subject} is over the limit of {LIMITS[unit]:,} {unit}; save the series in a smaller file, "
            "or read it with pandas and pass the Series to the model"
        )


def file_bytes(file: Path) -> bytes:
    size = file.stat().st_size
    if size > LIMITS["bytes"]:
        warn(
            f"{file.name} has {size / 1e6:,.0f} MB, and reading it takes many times as much memory. It is much "
            "quicker to read it with pandas, and pass the Series to the model."
        )
    with file.open("rb") as stream:
        data = stream.read(max(size, LIMITS["bytes"]) + 1)  # A pipe has no size to ask for.
    check_size(len(data), "bytes", allowed=size)
    return data


def unpacked(data: bytes, member: str | int | None) -> bytes:
    """Return the file inside a gzip or zip archive. Any other file, or a workbook, is returned as it is."""
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(LIMITS["bytes"] + 1)
            check_size(len(data), "bytes", "the unpacked file")
        elif data.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(data)):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                entry = archive.getinfo(_member(archive.namelist(), member))
                check_size(entry.file_size, "bytes", "the unpacked file")
                with archive.open(entry) as stream:
                    data = stream.read(entry.file_size)
    except _DAMAGE as error:
        raise ValueError(
            f"the file is neither text nor a readable archive ({error}); download it again, or unpack it"
        ) from None
    return data


def _member(names: list[str], member: str | int | None) -> str:
    if member in names:
        return str(member)
    names = [name for name in names if not _NOT_DATA.search(name)] or names
    if len(names) == 1:
        return names[0]
    raise RefusalError(
        f"the archive holds {len(names)} files ({listing(names)})",
        *(Advice("choose one, such as {}", "sheet_name", name) for name in names[:3]),
        "unpack it",
    )
