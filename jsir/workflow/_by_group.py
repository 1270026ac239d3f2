"""A result's tables have a column for all the groups together, and then one for each."""

from collections.abc import Mapping

import numpy as np

from ..data import Series
from ..models import LEVEL, SHARE_LEVEL
from ..results import of_group


def in_columns(table: Mapping[str, np.ndarray], series: Series) -> dict[str, np.ndarray]:
    """Of arrays by row and any group, after the axis of a stack if the series is one."""
    whole, each = dict(table), dict[str, np.ndarray]()
    for name, x in table.items() if series.groups else ():
        if np.ndim(x) < series.cases.ndim:
            continue
        each |= {of_group(name, group): x[..., k] for k, group in enumerate(series.groups)}
        if name in (LEVEL, SHARE_LEVEL):
            people = series.columns["population"]
            whole[name] = np.log(np.sum(np.exp(x) * people, axis=-1) / people.sum(axis=-1))
        elif name.partition("_")[0] == "sd":
            whole[name] = np.sqrt(np.sum(x**2, axis=-1))
        elif name.endswith(("lower", "upper")) or name in ("least", "most"):
            del whole[name]  # the ends of ranges do not add
        else:
            whole[name] = x.sum(axis=-1)
    return whole | each


def by_group(table: Mapping[str, np.ndarray], name: str, series: Series) -> np.ndarray:
    """A column by row and any group."""
    if not series.groups:
        return table[name]
    return np.column_stack([table[of_group(name, group)] for group in series.groups])
