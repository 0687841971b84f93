"""Read a series from a file as people download or save it.

Data flows one way: bytes (`decoding`), rows of cells (`rows`), a table (`table`, `layouts`), its columns
(`columns`, `date_columns`), and their values (`numbers`, `dates`). `series` is the front door.
"""

from .series import read_series

__all__ = ["read_series"]
