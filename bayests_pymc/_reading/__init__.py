"""Read a series from a file as people download or save it.

Data flows one way: bytes (`files`, `decoding`), rows of cells (`rows`, `sheets`, `contents`), a table (`table`,
`layouts`), its columns (`columns`, `date_columns`), and their values (`numbers`, `dates`, `intervals`, `periods`).
`series` is the front door, and tries the `advice` of a refusal before it gives it.

Long files stay quick because a table's layout is judged from its edges and a sample of its rows, and a
column is parsed once for each of its `patterns`, not once for each cell.
"""

from .series import read_series

__all__ = ["read_series"]
