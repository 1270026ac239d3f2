"""Case counts: the `Series` type, its clock, and the readers that make one."""

from ._cells import fractions as fractions
from ._clock import Clock as Clock
from ._intervals import MAX_CELLS as MAX_CELLS
from ._intervals import MAX_ROWS as MAX_ROWS
from ._oddities import oddities as oddities
from ._reader import Reading as Reading
from ._reader import measles as measles
from ._reader import read as read
from ._reader import read_stack as read_stack
from ._reader import read_table as read_table
from ._series import Series as Series
from ._series import Unreadable as Unreadable
from ._series import extended as extended
from ._series import from_record as from_record
from ._series import padded as padded
from ._series import record as record
from ._series import stacked as stacked
