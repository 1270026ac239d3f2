"""Case counts: the `Series` type, its clock, and the readers that make one."""

from ._cells import fractions
from ._clock import Clock
from ._intervals import MAX_CELLS, MAX_ROWS
from ._oddities import oddities
from ._reader import Reading, measles, read, read_stack, read_table
from ._series import Series, Unreadable, extended, from_record, padded, record, stacked
