"""The one result type, and its files."""

from ._chunks import Chunks
from ._csv import csv_text, without_formulas
from ._disk import write_atomically
from ._draws import as_tree
from ._files import is_saved, load, save, versions
from ._fingerprint import fingerprint
from ._folder import FORMATS, check_folder, check_new, own_names
from ._json import document, other_document
from ._quantiles import COLUMNS, LEVELS, QUANTILES, SHOWN, as_date, summarised
from ._result import (
    EFFECTIVE,
    GROWTH,
    Estimate,
    Problem,
    Result,
    Results,
    Share,
    label_of,
    of_group,
    presenter,
    uncached,
)
from ._scores import PARTS, score
from ._season import over_cycles
