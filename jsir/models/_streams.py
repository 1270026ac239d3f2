"""What a further column of reports sees, and the parameters that are its own."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import equinox as eqx
import jax.numpy as jnp

from .._copies import updated
from .._errors import InputError
from .._types import Array, Values
from ..data import TESTED
from ..outline import STANDARD, Domains, Parameter, Role
from ._recording import names_read
from ._reporting import Reporting

_SHARE = "rho"


class Stream(eqx.Module):
    """What a further stream of a series reports, for a model's `streams`.

    Each parameter of its law gets the stream's name, as in `rho_deaths` and `phi_deaths`. A survey
    has none: its positives are binomial among those tested.

    Args:
        observe: A flow or a compartment, as for `Model`; the infections unless given. A survey
            needs a compartment, such as "prevalence" or "immunity".
        errors: The reporting law; the model's unless given.

    Examples:
        >>> import jsir
        >>> model = jsir.sir().replace(streams={"in_bed": jsir.Stream("prevalence")})
        >>> model.streams["in_bed"].observe
        'I'
    """

    observe: str | None = eqx.field(static=True, default=None)
    errors: Reporting | None = None
    # Once it is bound: each name that its law reads, with the parameter that stands for it.
    _own: tuple[tuple[str, str, Parameter], ...] | None = eqx.field(
        static=True, default=None, repr=False, kw_only=True
    )

    def __check_init__(self) -> None:
        if not isinstance(self.errors, Reporting | None):
            raise InputError("Give option `errors` a law such as jsir.Poisson().")

    @property
    def law(self) -> Reporting:
        assert self.errors is not None
        return self.errors

    @property
    def is_bound(self) -> bool:
        return self._own is not None

    def bind(self, name: str, declared: Domains, shared: Collection[str]) -> "Stream":
        """Its law's parameters become its own, but for those that are `shared` with the flows."""
        one, known, own = jnp.ones(()), STANDARD | dict(declared), []
        for read in names_read(lambda p: self.law.log_prob(one, one, p), known):
            if read == _SHARE:
                domain = Parameter(upper=1.0 if self.law.bounded else jnp.inf, role=Role.SHARE)
            elif read == self.law.dispersion:
                domain = replace(known.get(read, Parameter()), role=Role.DISPERSION)
            elif read in (*shared, TESTED, "population"):
                continue
            else:
                domain = replace(known.get(read, Parameter()), role=Role.OTHER)
            own.append((read, f"{read}_{name}", domain))
        return updated(self, _own=tuple(own))

    def parameters(self) -> dict[str, Parameter]:
        return {name: domain for _, name, domain in self._own or ()}

    def named(self, read: str | None) -> str | None:
        """The parameter that stands for this one of its law."""
        return next((name for plain, name, _ in self._own or () if plain == read), None)

    @property
    def share(self) -> str | None:
        return self.named(_SHARE)

    def view(self, p: Values) -> dict[str, Array]:
        """The values as its law reads them."""
        return {**p, **{read: p[name] for read, name, _ in self._own or ()}}


@dataclass(frozen=True)
class ShareRatio:
    """A stream's share over the main one's. The reports show it even if they show neither."""

    share: str

    def __call__(self, p: Values) -> Array:
        return p[self.share] / p[_SHARE]

    @property
    def name(self) -> str:
        return "ratio" + self.share.removeprefix(_SHARE)
