"""Case counts: the `Series` type, its clock, and the readers that make one."""

from ._cells import fractions
from ._clock import Clock
from ._intervals import MAX_CELLS, MAX_ROWS
from ._oddities import check_counts, oddities
from ._reader import Reading, measles, read, read_stack, read_table
from ._series import Series, Unreadable, by_replicate, extended, from_record, record, stacked
