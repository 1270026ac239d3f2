"""What the text of options means, as far as that needs no JAX."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._aliases import T
from .._errors import InputError, check_choice, choices
from ..data import MAIN, Opened, Reading, fractions, open_table
from ._options import Input, Modelling

Numbers = dict[str, float | np.ndarray]


def only_given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def field_names(kind: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(kind) if field.init}


def pick(name: str, given: str, known: Mapping[str, T]) -> T:
    check_choice(name, given, known)
    return known[given]


def items(text: str | None) -> list[str]:
    """Of an option written as A,B."""
    return [part.strip() for part in (text or "").split(",") if part.strip()]


def pairs(name: str, texts: list[str] | None, bare: bool = False) -> dict[str, str | None]:
    """Repeated NAME=VALUE options. With `bare`, the value may be left out."""
    found: dict[str, str | None] = {}
    for text in texts or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not key or not (equals or bare):
            raise InputError(f"Write option `{name}` as NAME=VALUE, not '{text}'.")
        if key in found:
            raise InputError(f"'{key}' is given twice to option `{name}`; keep one.")
        found[key] = value if equals else None
    return found


def by_stream(name: str, texts: list[str] | None) -> dict[str, str]:
    """Repeated options that are for the main counts, or as COL=VALUE for a further stream."""
    own = pairs(name, [text for text in texts or [] if "=" in text])
    main = [(MAIN, text) for text in texts or [] if "=" not in text]
    return {key: str(value) for key, value in (*main, *own.items())}


def numbers(name: str, texts: Mapping[str, str | None]) -> Numbers:
    """Each value is a number, a fraction such as 1/13, or a list of them with commas."""
    values: Numbers = {}
    for key, text in texts.items():
        if text is None:
            continue
        if not (parsed := fractions(text)):
            raise InputError(f"'{text}' for {key} in option `{name}` is not a number.")
        values[key] = parsed[0] if len(parsed) == 1 else np.array(parsed)
    return values


def population_of(text: str | None, params: Numbers) -> str | float | None:
    """From its own option, or else taken out of the parameters that were set."""
    if "population" in params:
        if text is not None:
            both = "both option `population` and option `set`"
            raise InputError(f"The population is given by {both}.")
        text = str(params.pop("population"))
    try:
        return None if text is None else float(re.sub(r"(?<=\d)[,\s'](?=\d{3}\b)", "", text))
    except ValueError:
        return text


def set_params(modelling: Modelling) -> Numbers:
    return numbers("set", pairs("set", modelling.settings))


def _whole(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(f"Set option `window` to a whole number, not to '{text}'.") from None


def _is_compartment(observe: str) -> bool:
    """By custom, as the model is not loaded until the file has been read."""
    return observe in ("prevalence", "immunity") or observe[:1].isupper()


def read_source(
    source: Input, params: Numbers, by: str | None, modelling: Modelling, guess: bool = False
) -> Reading:
    return open_source(source, params, by, modelling, guess).read(source.as_of)


def open_source(
    source: Input, params: Numbers, by: str | None, modelling: Modelling, guess: bool = False
) -> Opened:
    arguments = dataclasses.asdict(source)
    arguments["population"] = population_of(source.population, params)
    if source.groups and "=" in (source.population or ""):
        arguments["population"] = numbers(
            "population", pairs("population", items(source.population))
        )
    arguments["where"] = pairs("where", source.where)
    arguments["covariates"] = arguments.pop("covariate") or ()
    arguments["delays"] = source.delays or None
    arguments["surveys"] = pairs("survey", arguments.pop("survey"))
    delays = dict.fromkeys(arguments["surveys"]) | pairs("stream", arguments.pop("stream"), True)
    further = arguments["streams"] = {name: {"delays": law} for name, law in delays.items()}
    seen = by_stream("observe", modelling.observe)
    own: dict[str, dict] = {
        "absent": by_stream("absent", source.absent),
        "window": {key: _whole(x) for key, x in by_stream("window", source.window).items()},
        "events": {name: not _is_compartment(what) for name, what in seen.items()},
    }
    for option, values in own.items():
        arguments[option] = values.pop(MAIN, None)
        for stream, value in values.items():
            if stream not in further:
                flag = option.replace("events", "observe")
                raise InputError(f"'{stream}' in option `{flag}` is not given to option `stream`.")
            further[stream][option] = value
    flows = arguments.pop("events") is not False
    file = open_table(arguments.pop("file"), by, guess, flows, **arguments)
    if (name := modelling.drifting_share) and name not in further:
        if name.lower() not in ("cases", file.layout.columns.get("cases", "").lower()):
            columns = [file.layout.columns.get("cases", "cases"), *sorted(further)]
            cause = f"'{name}' in option `drifting_share` is no column of reports"
            raise InputError(f"{cause}; {choices(name, columns)}")
        modelling.drifting_share = MAIN
    return file
