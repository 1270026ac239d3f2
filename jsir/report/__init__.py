"""Results in words, plots and HTML. Importing it lets a result show and save itself."""

from ..results import presenter
from . import _words
from ._figures import figure_of, figure_of_all, laid_out, new_figure, png
from ._html import files, fragment
from ._panels import COLOURS, DATA, fan
from ._words import (
    are_from_counts,
    forecast_tables,
    interval,
    is_comparison,
    listing,
    meaning,
    most_doubted,
    number,
    of_comparison,
    of_panel,
    present,
    priors,
    probe_rows,
    shown,
)

presenter.text, presenter.text_of_all = _words.text_of, _words.text_of_all
presenter.figure, presenter.figure_of_all = figure_of, figure_of_all
presenter.html, presenter.files = fragment, files
