"""The role of each parameter, from its place among a model's flows."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from ...numerics import is_traced
from ...outline import INITIAL_COUNTS, STANDARD, Domains, Role
from .._declaration import Flow, Initial
from .._recording import Placeholders, Recorder, names_read
from .._reporting import Reporting

Stocks = Mapping[str, Sequence[str]]  # the compartments and totals, each with its parts

_BY_NAME = ("beta", "population", "births")  # which jsir itself fills in at each time
_RATES = Role.REMOVAL, Role.LATENCY, Role.DEATH, Role.WANING


def find_roles(
    flows: tuple, initial: Initial, law: Reporting, stocks: Stocks, domains: Domains, own: Domains
) -> tuple[dict[str, Role], frozenset[str]]:
    """Each role goes to the one parameter that stands in its place, or else to the usual name.

    The usual name counts only if it is read where that role would be, except that the undeclared
    name of a rate counts anywhere. Second come the compartments that only dilute the infectious.
    """
    plainly, read = defaultdict[Role, set](set), defaultdict[Role, set](set)
    infections: dict[int, _Force] = {}

    def note(role: Role, p: Recorder, value: object = None) -> None:
        read[role] |= p.read.keys()
        plainly[role].add(p.name_of(value))

    def probe(values: Recorder) -> None:
        rates, one = [], jnp.ones(())
        for k, flow in enumerate(flows):
            x, p = Recorder(dict.fromkeys(stocks, one)), Recorder(values)
            rates.append((flow, p, flow.rate(one, x, p)))
            others = [name for name in x.read if set(stocks[name]) != {flow.source}]
            if flow.source and flow.target and others:
                infections[k] = _Force(flow, stocks, domains, others)
        susceptible = {str(flows[k].source) for k in infections}
        infectious = {c for f in infections.values() for n in f.sources for c in stocks[n]}
        infectious -= susceptible
        exposed = {str(flows[k].target) for k in infections} - infectious
        for k, (flow, p, rate) in enumerate(rates):
            note(Role.IMPORTS, p)
            if k in infections:
                note(Role.TRANSMISSION, p)
            elif flow.source in susceptible and flow.target is None:
                note(Role.DEATH, p, rate)
            elif flow.source in exposed and flow.target:
                note(Role.LATENCY, p, rate if flow.target in infectious else None)
            elif flow.source in infectious:
                note(Role.REMOVAL, p, rate if len(infectious) == 1 else None)
                if flow.target in infectious:  # a first stage may be both latent and infectious
                    note(Role.LATENCY, p)
            elif flow.source and flow.target in susceptible:
                note(Role.WANING, p, rate)
        sizes = initial(p := Recorder(values))
        for role, parts in zip(INITIAL_COUNTS, [susceptible, exposed, infectious], strict=True):
            note(role, p)
            plainly[role] |= {p.name_of(size) for name, size in sizes.items() if name in parts}
        law.log_prob(one, one, p := Recorder(values))
        read[Role.DISPERSION] = p.read.keys() - read[Role.IMPORTS]  # which every rate adds to
        law.mean(one, p := Recorder(values))
        read[Role.REPORTING] = plainly[Role.REPORTING] = set(p.read)

    names_read(probe, domains)
    plainly[Role.DISPERSION] = {law.dispersion}
    roles = {name: STANDARD[name].role for name in _BY_NAME if name in domains}
    roles |= {name: d.role for name, d in own.items() if d.role is not Role.OTHER}
    scalars = {name for name, domain in domains.items() if domain.size is None}

    def assign(role: Role, names: Collection[str]) -> None:
        if len(names) == 1 and role not in roles.values():
            roles.update(dict.fromkeys(names, role))

    for role in sorted(plainly, reverse=True):  # so a death rate is not taken for a removal rate
        assign(role, plainly[role] & scalars - roles.keys())
    in_force, forces = read[Role.TRANSMISSION] & domains.keys(), infections.values()
    if Role.EXPONENT not in roles.values():
        unknown = in_force & scalars - roles.keys()
        assign(Role.EXPONENT, [n for n in unknown if any(f.has_power(n) for f in forces)])
    # Beside another factor, as in R0 times gamma, a parameter is not on the scale of β.
    factors = {n for n in in_force - {"population", "imports"} if roles.get(n) is not Role.EXPONENT}
    if len(factors) == 1:
        unknown = factors & scalars - roles.keys()
        assign(Role.TRANSMISSION, [n for n in unknown if any(f.has_factor(n) for f in forces)])
    for name, usual in STANDARD.items():
        in_place = name in read[usual.role] or (usual.role in _RATES and name not in own)
        right_size = name in (domains if usual.role in INITIAL_COUNTS else scalars)
        if in_place and right_size and name not in roles:
            assign(usual.role, [name])
    met = {part for force in forces for name in force.others for part in stocks[name]}
    return roles, frozenset(met - {part for f in forces for n in f.sources for part in stocks[n]})


class _Force:
    """A rate that reads `others` than its own source, tried at values that show its form."""

    def __init__(self, flow: Flow, stocks: Stocks, domains: Domains, others: list[str]) -> None:
        self.flow, self.stocks, self.domains, self.sources = flow, stocks, domains, others
        self.others = others
        if len(others) > 1:  # some may only dilute the infectious, as in I / (S + I + R)
            level = self._at({}, {})
            self.sources = [name for name in others if self._at({name: 2.0}, {}) > level] or others

    def _at(self, state: Mapping[str, float], params: Mapping[str, float]) -> float:
        """With 1 for all that is not given. It is NaN if the rate closes over a traced value."""
        with jax.ensure_compile_time_eval():
            x = {name: jnp.asarray(state.get(name, 1.0)) for name in self.stocks}
            p = Placeholders(self.domains)
            p.update({name: jnp.asarray(value) for name, value in params.items()})
            rate = self.flow.rate(jnp.asarray(0.5), x, p)
        return np.nan if is_traced(rate) else float(np.asarray(rate).sum())

    def has_factor(self, name: str) -> bool:
        """Whether it is proportional to this parameter."""
        return _in_ratio(self._at({}, {name: 0.5}), self._at({}, {name: 0.25}), 2)

    def has_power(self, name: str) -> bool:
        """Whether it goes as the number infectious to the power of this parameter."""

        def at(infectious: float, power: float) -> float:
            # So many that visitors are as nothing, and yet a small share of everyone.
            state = dict.fromkeys(self.stocks, 1e18) | dict.fromkeys(self.sources, infectious)
            return self._at(state, {name: power})

        return all(_in_ratio(at(4e9, power), at(1e9, power), 4**power) for power in (0.6, 0.9))


def _in_ratio(high: float, low: float, ratio: float) -> bool:
    return bool(low > 0 and abs(high - ratio * low) < 1e-4 * high)
