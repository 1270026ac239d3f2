"""Results in words, plots and HTML. It only reads them, so that a result can show itself."""

from ._figures import figure_of as figure_of
from ._figures import new_figure as new_figure
from ._figures import png as png
from ._html import fragment as fragment
from ._html import page as page
from ._several import figure_of_all as figure_of_all
from ._words import MEANINGS as MEANINGS
from ._words import forecast_rows as forecast_rows
from ._words import interval as interval
from ._words import is_comparison as is_comparison
from ._words import listing as listing
from ._words import number as number
from ._words import priors as priors
