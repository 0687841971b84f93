"""From whatever the user holds to a validated series on a regular calendar."""

from bayests_pymc._input.align import align_future, align_pair, align_table
from bayests_pymc._input.calendar import Calendar
from bayests_pymc._input.series import Series, as_series, to_pandas

__all__ = ["Calendar", "Series", "align_future", "align_pair", "align_table", "as_series", "to_pandas"]
