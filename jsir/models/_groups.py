"""Which of a model's parameters differ between groups."""

from collections.abc import Collection
from dataclasses import replace

from .._errors import InputError, choices
from .._types import Array, Values
from ..outline import INITIAL_COUNTS, ByGroup, Domains, Parameter, Role, with_role


def from_next_generation(p: Values) -> Array:
    """Stands for R0 among the derived quantities. With groups, the flows themselves give it."""
    raise NotImplementedError


def stratified(
    domains: Domains,
    groups: tuple[str, ...],
    names: Collection[str],
    common: Collection[str],
    random: Collection[str],
) -> dict[str, Parameter]:
    """These names, the initial counts and the shares that are not `common` differ by group.

    The `random` ones belong to drivers, of which each group gets its own path instead.
    """
    found, shares = dict(domains), with_role(domains, Role.REPORTING, Role.SHARE)
    for name in common:
        if name not in shares or name in names:
            cause = f"'{name}' in option `common` is no reported share, or is given by group"
            raise InputError(f"{cause}; other parameters are common unasked.")
    names = [*(x for x in shares if x not in common and domains[x].size is None), *names]
    for name in dict.fromkeys([*with_role(domains, *INITIAL_COUNTS), *names]):
        if name not in domains:
            cause = f"This model has no parameter '{name}' for option `by_group`"
            raise InputError(f"{cause}; {choices(name, domains)}")
        if (domain := domains[name]).size is not None or domain.role is Role.PHASE:
            raise InputError(f"All the groups have the same {name}; it cannot differ by group.")
        if name not in random:
            found[name] = replace(ByGroup(**vars(domain)), size=len(groups), groups=groups)
    return found
