"""Files that appear whole or not at all."""

import os
import uuid
from pathlib import Path

UNFINISHED = ".bayests-*.partial"


def writable(path: str | os.PathLike[str]) -> Path:
    """A file's real path, checked before any long work is spent on its contents."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {path}: it is not a file. Name one, such as report.html.")
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"Cannot write {path}: its folder is read-only. Choose another.")
    return target


def write_whole(path: Path, content: bytes) -> None:
    """Write beside ``path`` and then rename, so that an interruption leaves what was there before."""
    unfinished = path.with_name(UNFINISHED.replace("*", uuid.uuid4().hex))
    try:
        with unfinished.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
