"""The checks of a series' columns."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError


def as_column(name: str, values: ArrayLike, length: int) -> np.ndarray:
    try:
        column = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"The values of {name} must be numbers.") from None
    if column.shape not in ((), (length,)):
        raise InputError(f"There are {length} times but {column.size} values of {name}.")
    return np.broadcast_to(column, length).copy()


def check_table(times: np.ndarray, table: dict[str, np.ndarray], row: Callable[[int], str]) -> None:
    def refuse(wrong: np.ndarray, message: str) -> None:
        if wrong.any():
            raise InputError(message.replace("ROW", row(int(np.argmax(wrong)))))

    refuse(~np.isfinite(times), "The time in ROW is missing; fill it in or delete the row.")
    refuse(
        np.diff(times, prepend=-np.inf) == 0,
        "The time in ROW is repeated; delete or sum such rows, pick one of several series with "
        "option `where`, or if each row is a case give option `line_list`.",
    )
    for name, values in table.items():
        refuse(np.isinf(values), f"The value of {name} in ROW is infinite; correct it.")
        if name in ("cases", "births", "removals"):
            refuse(values < 0, f"The count of {name} in ROW is negative; correct it or blank it.")
        if name in ("population", "duration"):
            refuse(values <= 0, f"The {name} in ROW is not positive; correct it.")
        if name == "duration":
            refuse(np.isnan(values), "The duration in ROW is missing; fill it in.")
        if name != "cases" and np.isnan(values).all():
            raise InputError(f"Every value of {name} is missing; fill them in or leave it out.")
    if "population" in table:
        over = table["cases"] > table["population"]
        refuse(over, "The count in ROW is larger than the population; check option `population`.")
