"""The folder of a run of `fit_many`: a fit and a row for each finished series, from which a rerun resumes.

Only the calling process writes, so workers need not share a file system with it. Every file appears whole or
not at all, and a series' row is written last: a row on disk means that its fit is there too.
"""

import json
import os
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from .._files import UNFINISHED, write_whole
from .split import key_of

_SETTINGS = "fit_many.json"
_FORMAT = 2  # in format 1, the options know `extra` by its own code alone, and a row has no "graph"
REMEDY = "Use a new folder, or delete this one to start again."


def stem_of(label: Hashable) -> str:
    """A file name that is safe on every system. The hash tells apart labels such as "a/b" and "A b"."""
    parts = label if isinstance(label, tuple) else (label,)
    words = re.sub(r"[^A-Za-z0-9]+", "_", " ".join(map(str, parts)))[:60].strip("_")
    return f"{words or 'series'}-{key_of(label)}"


def _row_name(label: Hashable) -> str:
    return f"{stem_of(label)}.row.json"


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"folder={str(path)!r} is a file. Name a folder, which need not exist yet.")
        self.path.mkdir(parents=True, exist_ok=True)
        for unfinished in self.path.glob(UNFINISHED):
            unfinished.unlink(missing_ok=True)

    def _write(self, name: str, content: bytes) -> None:
        try:
            write_whole(self.path / name, content)
        except OSError as error:
            advice = "The series that were saved are kept. When the folder can be written, make the same call again"
            raise OSError(error.errno, f"{error.strerror}. {advice}", error.filename) from None

    def _read(self, name: str) -> dict[str, Any] | None:
        try:
            return dict(json.loads((self.path / name).read_bytes()))
        except (FileNotFoundError, ValueError):
            return None

    @property
    def in_use(self) -> bool:
        """Whether some series has finished here."""
        return any(self.path.glob("*.row.json"))

    @property
    def format(self) -> int:
        """That of the run which started the folder."""
        found = int((self._read(_SETTINGS) or {}).get("format", 1)) if self.in_use else _FORMAT
        if found > _FORMAT:
            raise ValueError(f"{self.path} was written by a later release. Upgrade bayests_pymc.")
        return found

    def agree(self, options: dict[str, Any], entropy: int) -> int:
        """Record a run's options, or refuse them if the folder has others. Returns its own entropy."""
        options = json.loads(json.dumps(options))
        if not self.in_use:
            settings = {"format": _FORMAT, "options": options, "entropy": entropy}
            self._write(_SETTINGS, json.dumps(settings, indent=1).encode())
            return entropy
        if (saved := self._read(_SETTINGS)) is None:
            raise ValueError(f"{self.path} has lost its {_SETTINGS}, so its options are unknown. {REMEDY}")
        for name in sorted({*options, *saved["options"]}):
            if (then := saved["options"].get(name)) != (now := options.get(name)):
                raise ValueError(
                    f"{self.path} was run with other options: {name} was {then}, and is now {now}. {REMEDY}"
                )
        return int(saved["entropy"])

    def fit_path(self, label: Hashable) -> Path:
        """Where a series' fit is kept."""
        return self.path / f"{stem_of(label)}.nc"

    def knows(self, label: Hashable) -> bool:
        """Whether a series has finished here, even if its fit has since been deleted."""
        return (self.path / _row_name(label)).exists()

    def load(self, label: Hashable) -> dict[str, Any] | None:
        """What `save` was given for a series, if both its files are there."""
        return self._read(_row_name(label)) if self.fit_path(label).exists() else None

    def save(self, label: Hashable, fit: bytes, entry: dict[str, Any]) -> None:
        """Keep a finished series: both its files, or neither."""
        self._write(self.fit_path(label).name, fit)
        try:
            self._write(_row_name(label), json.dumps(entry).encode())
        except BaseException:
            self.fit_path(label).unlink()
            raise
