"""The command that runs a paper's study."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from .._errors import InputError, choices
from ..results import check_folder, fingerprint
from ..studies import FILES, STUDIES, Study, Tally, write
from ._options import Output, Seed, option
from ._output import progress, say


def _parts(text: str | None) -> list[str]:
    return [part.strip() for part in (text or "").split(",") if part.strip()]


def _named(name: str) -> Callable[[Tally], Study]:
    if name not in STUDIES:
        raise InputError(f"There is no study '{name}'; {choices(name, STUDIES)}")
    return STUDIES[name]


def study(
    name: Annotated[str | None, typer.Argument(help="Leave it out for a list.")] = None,
    *,
    output: Output,
    replicates: Annotated[int | None, option("Study", "R", "Runs of every part.")] = None,
    methods: Annotated[str | None, option("Study", "A,B", "Run only these methods.")] = None,
    settings: Annotated[
        str | None, option("Study", "A,B", "And settings with these words.")
    ] = None,
    seed: Seed = 0,
) -> int:
    """Repeat a paper's simulation study, and show jsir's figures beside the paper's."""
    if name is None:
        print("\n".join(f"{key:<19}{listed.__doc__}" for key, listed in STUDIES.items()))
        return 0
    run, chosen = _named(name), (_parts(methods), _parts(settings))
    mark, tally = fingerprint(name, replicates, chosen, seed), Tally(replicates, seed)
    folder = output.out or Path(f"jsir-{name}-{mark[:6]}")
    check_folder(folder, mark, FILES)
    with progress() as report:
        report("Simulating", 0.0)
        tally.progress, (tally.methods, tally.settings) = report, chosen
        found = tally.carry_out(run)
    text = write(found, folder, fingerprint=mark, seed=seed, study=name)
    sys.stdout.write(text if output.json else f"{found!r}\n")
    say(f"Errors are Monte Carlo standard errors. The tables and study.png are in {folder}.")
    return 0
