"""The page to send to a colleague, and the table that a notebook shows."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING

from ..results import Result, label_of
from . import _words
from ._figures import figure_of, figure_of_all, png
from ._panels import panels

if TYPE_CHECKING:
    from jinja2 import Template

_LISTED, _IN_NOTEBOOK = 2000, 20  # series
_PAST = "The reports that the forecast learnt from."
_CAPTIONS = {
    "forecast": "The reports to come, with the ranges that should hold half and 95% of them.",
    "fit": "The reports, and what the model expects of each, with any infections behind them.",
    "groups": "Each group's reports, what the model expects of them, and any forecast in blue.",
    "streams": "Each further column of reports, and what the model expects of it.",
    "share": "How the share that is reported has changed, as the other streams reveal it.",
    "season": "How transmission changes through the season.",
    "transmission": "The rate at which one case would infect others if all were susceptible.",
    "reproduction": "New cases for each case. The epidemic grows while this is above 1.",
    "susceptibles": "The people who could still be infected.",
    "residuals": "If the model suits the data, these scatter about zero without a pattern.",
    "profiles": "The best fit at each value. The 95% interval lies above the dashed line.",
    "spectrum": "The strength of each cycle in the data, and in the fit's own simulations.",
    "traces": "The course of the search or of the chains, which should settle and overlap.",
}


@cache
def _template(name: str) -> "Template":
    import jinja2  # slow to import

    loader = jinja2.PackageLoader("jsir.report")
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    templates.globals["words"] = _words
    return templates.get_template(name)


def fragment(results: Sequence[Result], single: bool) -> str:
    parts = vars(_template("parts.html").module)  # its macros
    if single:
        return str(parts["result"](results[0]))
    return str(parts["listing"](_words.listing(results[:_IN_NOTEBOOK]), len(results)))


def files(results: Sequence[Result], single: bool, run: Mapping) -> Iterator[tuple[str, bytes]]:
    """The report and the figure of a folder. `run` has `versions`, and any `command` and `seed`."""
    first, compared = results[0], not single and _words.is_comparison(results)
    if single:
        captions = _CAPTIONS | ({"fit": _PAST} if _words.are_from_counts(results) else {})
        pictures = [(png(figure_of(first, [k], False)), captions[k]) for k in panels(first)]
    else:
        caption = "Estimates with a status other than ok are grey, or left out of a histogram."
        caption = _CAPTIONS["forecast"] if _words.are_from_counts(results) else caption
        pictures = [(png(figure_of_all(results)), caption)]
    page = _template("report.html").render(
        title=first.series if single or compared else f"{len(results):,} series",
        single=first if single else None,
        compared=compared,
        from_counts=_words.are_from_counts(results),
        statuses=_words.statuses(results),
        rows=_words.listing(results[:_LISTED]),
        panel=[] if single else _words.of_panel(results),
        verdicts=_words.of_comparison(results),
        label=label_of,
        count=len(results),
        doubted=_words.most_doubted(results, _LISTED)[0],
        pictures=[(b64encode(picture).decode(), caption) for picture, caption in pictures],
        run=run,
    )
    yield "report.html", page.encode(errors="replace")
    if not single or first.columns("fitted"):
        yield "fit.png", png(figure_of(first)) if single else pictures[0][0]
