"""From whatever the user holds to a validated series on a regular calendar."""

from .align import align_pair, align_table
from .calendar import Calendar
from .future import align_future
from .series import Series, as_series, to_pandas

__all__ = ["Calendar", "Series", "align_future", "align_pair", "align_table", "as_series", "to_pandas"]
