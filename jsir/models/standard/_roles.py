"""The role of each parameter, from its place among a model's flows."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from .._declaration import Flow, Initial
from .._parameters import INITIAL_COUNTS, Parameter, Role
from .._recording import Recorder, names_read
from .._reporting import Reporting
from ._names import STANDARD


def find_roles(
    flows: Sequence[Flow],
    initial: Initial,
    law: Reporting,
    stocks: Mapping[str, Sequence[str]],
    domains: Mapping[str, Parameter],
    stated: Mapping[str, Role],
) -> dict[str, Role]:
    """Each role goes to the one parameter that stands in its place, or else to the usual name.

    The usual name counts only if it is read where that role would be. `stocks` are the
    compartments and totals, each with its parts.
    """
    plainly, read = defaultdict[Role, set](set), defaultdict[Role, set](set)
    infections: list[Flow] = []

    def note(roles: Iterable[Role], p: Recorder, value: object = None) -> None:
        for role in roles:
            read[role] |= p.read.keys()
            plainly[role] |= {p.name_of(value)} - {None}

    def probe(values: Recorder) -> None:
        infectious, rates, one = set[str](), [], jnp.ones(())
        for flow in flows:
            x, p = Recorder(dict.fromkeys(stocks, one)), Recorder(values)
            rates.append((flow, p, flow.rate(one, x, p)))
            if flow.source and (others := {k for n in x.read for k in stocks[n]} - {flow.source}):
                infections.append(flow)
                infectious |= others
        susceptible = {flow.source for flow in infections}
        exposed = {flow.target for flow in infections} - infectious
        for flow, p, rate in rates:
            note([Role.IMPORTS], p)
            if flow in infections:
                note([Role.TRANSMISSION, Role.EXPONENT], p)
                continue
            note([Role.REMOVAL, Role.LATENCY], p)
            if susceptible & {flow.source, flow.target}:
                note([Role.DEATH, Role.WANING], p)
            if flow.source in susceptible and flow.target is None:
                note([Role.DEATH], p, rate)
            elif {flow.source} == infectious:
                note([Role.REMOVAL], p, rate)
            elif flow.source in exposed and flow.target in infectious:
                note([Role.LATENCY], p, rate)
            elif flow.target in susceptible and flow.source not in {None, *infectious}:
                note([Role.WANING], p, rate)
        sizes = initial(p := Recorder(values))
        for role, parts in zip(INITIAL_COUNTS, (susceptible, exposed, infectious), strict=True):
            for size in [None, *(sizes.get(name) for name in parts if name)]:
                note([role], p, size)
        law.log_prob(one, one, p := Recorder(values))
        note([Role.DISPERSION], p)
        law.mean(one, p := Recorder(values))
        note([Role.REPORTING], p)

    names_read(probe, domains)
    if "births" in read[Role.DEATH]:  # whose default reads the death rate
        read[Role.DEATH].add("mu")
    if Role.EXPONENT not in stated.values():
        plainly[Role.EXPONENT] = _exponents(infections, stocks, domains, read[Role.EXPONENT])
    read[Role.EXPONENT] = set()
    read[Role.DISPERSION] -= read[Role.IMPORTS]  # which every rate adds to
    plainly[Role.DISPERSION] = {law.dispersion}
    plainly[Role.REPORTING] = read[Role.REPORTING]
    plainly[Role.TRANSMISSION] = read[Role.TRANSMISSION] - {"imports"}

    roles = {name: STANDARD[name].role for name in ("beta", "population", "births")}
    roles = {name: role for name, role in roles.items() if name in domains} | dict(stated)
    for role in sorted(plainly, key=lambda role: (role is Role.TRANSMISSION, -role.value)):
        found = plainly[role] & domains.keys() - roles.keys()
        if len(found) == 1 and role not in roles.values():
            roles[found.pop()] = role
    for name, usual in STANDARD.items():
        if name in read[usual.role] and usual.role not in roles.values():
            roles.setdefault(name, usual.role)
    return roles


def _exponents(
    infections: Sequence[Flow], stocks: Iterable[str], domains: Mapping[str, Parameter], names: set
) -> set[str]:
    """Those parameters q for which a force of infection goes as the state to the power q."""

    def is_power(flow: Flow, name: str, power: float) -> bool:
        p = defaultdict(
            np.float64(0.5).copy, {n: np.full(d.shape, 0.5) for n, d in domains.items()}
        )
        p[name] = np.array(power)
        with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
            low, high = (flow.rate(0.5, dict.fromkeys(stocks, np.array(x)), p) for x in (1e9, 4e9))
            return bool(np.isclose(np.divide(high, low), 4**power, rtol=1e-4))

    scalars = [name for name in names & domains.keys() if domains[name].size is None]
    return {n for n in scalars for f in infections if is_power(f, n, 0.6) and is_power(f, n, 0.9)}
