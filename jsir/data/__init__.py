"""Case counts: the `Series` type, its clock, how it was reported, and the readers that make one."""

from ._cells import fractions
from ._clock import Clock
from ._contacts import read_contacts
from ._ends import leading_zeros
from ._groups import in_group, joined, members, total
from ._intervals import MAX_CELLS, MAX_ROWS
from ._laws import Law, is_law
from ._layout import Layout
from ._oddities import check_counts, oddities
from ._opened import Opened, Reading
from ._reader import measles, open_table, read, read_stack, read_table
from ._records import extended, from_record, record
from ._reporting import (
    COMPLETE,
    DOUBT,
    IMPORTED,
    LEAST,
    MOST,
    PUBLISHED,
    TESTED,
    WEEKDAY,
    WINDOW,
    Reporting,
    column,
    is_daily,
)
from ._revisions import first_rows, perturbed, some_rows
from ._screening import Screening, screened
from ._series import Series, Unreadable
from ._stacks import by_replicate, stacked
from ._streams import (
    MAIN,
    count_of_reports,
    every_stream,
    form_of_streams,
    in_stream,
    is_survey,
    with_streams,
)
