"""Results in words, plots and HTML. Importing it lets a result show and save itself."""

from ..results import presenter
from ._figures import figure_of, figure_of_all
from ._figures import new_figure as new_figure
from ._figures import png as png
from ._html import files, fragment
from ._words import MEANINGS as MEANINGS
from ._words import forecast_rows as forecast_rows
from ._words import interval as interval
from ._words import is_comparison as is_comparison
from ._words import listing as listing
from ._words import number as number
from ._words import priors as priors
from ._words import text_of, text_of_all

presenter.text, presenter.text_of_all = text_of, text_of_all
presenter.figure, presenter.figure_of_all = figure_of, figure_of_all
presenter.html, presenter.files = fragment, files
