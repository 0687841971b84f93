"""Warnings that point at the user's own line."""

import os
import warnings
from pathlib import Path


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into the library."""
    warnings.warn(message, category, skip_file_prefixes=(f"{Path(__file__).parent}{os.sep}",))
