"""What the choice of a method knows of the model, and of what the user has set."""

from typing import Any, NamedTuple

import numpy as np

from .._aliases import Params
from .._jax import is_traced
from ..data import Law, Series
from ._names import STANDARD
from ._parameters import Domains, Role

_STAYS = Role.REMOVAL, Role.LATENCY


class Outline(NamedTuple):
    domains: Domains  # with a constant β
    standard: bool = True  # whether it was made by `sir` or `seir`
    observe: str = "infection"
    counts_flow: bool = True
    shaped: bool = False  # whether it names a shape of β(t)
    cycle: float | str | None = None
    drifts: bool = False
    share_drifts: bool = False
    stocks: frozenset[str] = frozenset()  # the further streams that are of compartments

    @property
    def can_be_reconstructed(self) -> bool:
        return self.standard and self.observe in ("infection", "onset", "removal")


PLAIN_SIR = Outline({k: x for k, x in STANDARD.items() if k not in ("sigma", "e0", "theta")})


class Given(NamedTuple):
    """The parameters that the user set and freed, and the roles that are thereby switched on."""

    model: Outline
    fixed: Params
    free: list[str]
    on: set[Role]
    unset: dict[Role, str]  # of the other parameters
    law: Law | None = None  # of the generation interval

    @staticmethod
    def of(model: Outline, series: Series, fixed: Params, free: list[str]) -> "Given":
        domains = model.domains
        on = {*free, *series.columns, *(name for name, value in fixed.items() if np.any(value))}
        unset = {d.role: n for n, d in domains.items() if n not in {*fixed, *free, *series.columns}}
        roles = {domain.role for name, domain in domains.items() if name in on}
        roles |= {Role.BIRTHS} if "births" in on else set()
        return Given(model, fixed, free, roles, unset)

    @property
    def knows_generation(self) -> bool:
        return self.unset.keys().isdisjoint(_STAYS)

    @property
    def replenished(self) -> bool:
        return not self.on.isdisjoint((Role.BIRTHS, Role.DEATH, Role.WANING))


def first_population(params: Params, series: Series) -> Any:
    """The population at the start, by any group, if it is known and not traced."""
    people = series.columns.get("population", params.get("population"))
    if people is None or is_traced(people):
        return None
    return np.asarray(people)[0] if series.groups else float(np.asarray(people).flat[0])
