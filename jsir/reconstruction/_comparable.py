"""TSIR's β as the rate that the other methods estimate."""

import dataclasses

from ..data import Series
from ..results import Estimate, Result, over_cycles


def comparable(result: Result, series: Series) -> Result:
    """TSIR's own β belongs to its exponent and step. This is R0 times the rate of leaving I."""
    if "corrected" not in result.columns("transmission") or "R0" not in result.parameters:
        return result
    table, r0 = result.transmission, result.parameters["R0"]
    leaving = result.params.get("gamma", 1 / series.interval) + result.params.get("mu", 0.0)
    beta = Estimate(r0.estimate * leaving, *(end and end * leaving for end in r0[1:3]))  # type: ignore[arg-type]
    names = {"beta": "corrected", "lower": "corrected_lower", "upper": "corrected_upper"}
    rates = {name: table[old] * result.details["step"] * leaving for name, old in names.items()}
    return dataclasses.replace(
        result,
        parameters=result.parameters | {"beta": beta, "beta_raw": result.parameters["beta"]},
        params=result.params | {"beta": beta.estimate},
        transmission=table.assign(beta_raw=table["beta"], **rates).drop(columns=[*names.values()]),
        season=over_cycles(series, rates["beta"], result.details.get("period")),
        problems=[p for p in result.problems if not p.message.startswith("As alpha is")],
    )
