"""Files that appear whole or not at all."""

import os
import tempfile
import unicodedata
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


def same_file(one: Path, other: Path) -> bool:
    """Whether two resolved paths lead to one file, or would once it is written, even on a disk that ignores case."""
    if one.exists() or other.exists():
        return one.exists() and other.exists() and one.samefile(other)
    if not same_file(one.parent, other.parent):
        return False
    first, second = (unicodedata.normalize("NFC", path.name).casefold() for path in (one, other))
    return one.name == other.name or (first == second and _ignores_case(one.parent))


def _ignores_case(folder: Path) -> bool:
    """Found by trying, in the nearest folder that exists."""
    nearest = next(each for each in (folder, *folder.parents) if each.exists())
    with tempfile.NamedTemporaryFile(prefix=".bayests-", dir=nearest) as probe:
        return Path(probe.name).with_name(Path(probe.name).name.upper()).exists()


def write_whole(path: Path, content: bytes) -> None:
    """Write beside ``path`` and then rename, so that an interruption leaves what was there before."""
    unfinished = path.with_name(UNFINISHED.replace("*", uuid.uuid4().hex))
    try:
        with unfinished.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:  # which names the temporary file, or none
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        unfinished.unlink(missing_ok=True)
