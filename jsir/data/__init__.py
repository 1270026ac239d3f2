"""Case counts: the `Series` type, its clock, and the readers that make one."""

from ._bundled import measles as measles
from ._clock import Clock as Clock
from ._intervals import MAX_CELLS as MAX_CELLS
from ._intervals import MAX_ROWS as MAX_ROWS
from ._reader import read as read
from ._reader import read_stack as read_stack
from ._series import Series as Series
from ._series import Unreadable as Unreadable
from ._series import padded as padded
from ._series import stacked as stacked
