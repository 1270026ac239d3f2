"""The one declaration from which every simulator and likelihood is derived."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._copies import updated
from .._errors import InputError, choices
from .._types import Module, Params, Values
from ..data import IMPORTED, MAIN, WINDOW, Series, is_survey
from ..outline import STANDARD, Parameter, Role, with_role
from ._declaration import Derived, Flow, Initial, Noise
from ._drift import Drift
from ._drivers import Driver, ShareDrift, WhiteNoise
from ._groups import from_next_generation, stratified
from ._recording import names_read
from ._reporting import NegativeBinomial, Reporting, Survey
from ._shapes import Constant, Seasonal, Sinusoid, Transmission
from ._streams import ShareRatio, Stream
from .standard._roles import find_roles

_CONSTANT = Constant()
_OBSERVABLES = {"incidence": "infection", "mortality": "removal", "prevalence": "I"}
_OBSERVABLES |= {"immunity": "R"}


class Model(Module):
    """Compartments, the flows between them, and how they are reported.

    The compartments are those that the flows name, and the parameters are those that the
    functions read.

    Args:
        flows: See `Flow`.
        initial: `initial(params)` gives the compartments' sizes at the start; others are empty.
        transmission: The shape of β(t). If it is not given, `fit` chooses from the data, and
            other functions go by whether `amplitude` or `shape` is among the parameters.
        observe: A flow's name, or a compartment. "incidence" stands for the flow "infection",
            "mortality" for the flow "removal", and "prevalence" for the compartment "I".
        errors: The reporting law; negative binomial unless given.
        parameters: Domains of new parameters. Those not listed are positive numbers.
        derived: Positive functions of the parameters, such as R0, for `fit` to report with
            intervals. They see the mean of β(t) as `beta`.
        totals: Sums of compartments, such as the stages of an illness. Rates, `observe` and
            results can use them like compartments.
        streams: By name, what each further stream of a series reports. One that is not listed
            counts the infections, by this model's law.
        drifting_share: Lets one stream's share change with time, as testing does. `True` is for
            the main counts, and a name for a further stream.
        noises: By name, white noises that the rates read among their `params`. See `Noise`.
        by_group: Further parameters that differ between a series' groups. The initial counts and
            the reported shares do unasked, and so does any that is given a value for each group.
            With "drift" among them, each group's β drifts on its own.
        common: Reported shares, such as "rho", that are the same in all the groups.

    Examples:
        >>> import jsir
        >>> sis = jsir.Model(
        ...     flows=[
        ...         jsir.Flow("S", "I", lambda t, x, p: p["beta"] * x["I"] / 1e4, "infection"),
        ...         jsir.Flow("I", "S", lambda t, x, p: p["recovery"]),
        ...     ],
        ...     initial=lambda p: {"S": 1e4 - p["i0"], "I": p["i0"]},
        ... )
        >>> sis.compartments
        ('S', 'I')
    """

    flows: tuple[Flow, ...] = eqx.field(static=True)
    initial: Initial = eqx.field(static=True)
    transmission: Transmission | None
    drivers: tuple[Driver, ...]  # the random factors on β and on the reports
    observe: str = eqx.field(static=True)
    errors: Reporting
    streams: dict[str, Stream]
    noises: tuple[tuple[str, Noise], ...] = eqx.field(static=True)
    by_group: tuple[str, ...] = eqx.field(static=True)
    common: tuple[str, ...] = eqx.field(static=True)
    derived: tuple[tuple[str, Derived], ...] = eqx.field(static=True)
    totals: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)
    diluting: frozenset[str] = eqx.field(static=True)  # as R is in a force of I / (S + I + R)
    _declared: tuple[tuple[str, Parameter], ...] = eqx.field(static=True)
    _domains: tuple[tuple[str, Parameter], ...] = eqx.field(static=True)
    _added: tuple[tuple[str, Parameter], ...] = eqx.field(static=True)  # by a process
    _moving: frozenset[str] = eqx.field(static=True)  # what the flows and the initial state read
    _reported: frozenset[str] = eqx.field(static=True)  # and the law and the derived quantities

    def __init__(
        self,
        flows: Sequence[Flow],
        initial: Initial,
        *,
        transmission: Transmission | None = None,
        observe: str = "incidence",
        errors: Reporting | None = None,
        parameters: Mapping[str, Parameter] | None = None,
        derived: Mapping[str, Derived] | None = None,
        totals: Mapping[str, Sequence[str]] | None = None,
        streams: Mapping[str, Stream] | None = None,
        drifting_share: bool | str = False,
        noises: Mapping[str, Noise] | None = None,
        by_group: Iterable[str] = (),
        common: Iterable[str] = (),
    ) -> None:
        if not isinstance(transmission, Transmission | None):
            raise InputError("Give option `transmission` a shape such as jsir.Seasonal().")
        if not isinstance(errors, Reporting | None):
            raise InputError("Give option `errors` a law such as jsir.Poisson().")
        if not all(isinstance(x, Noise) for x in (noises or {}).values()):
            raise InputError('Give option `noises` such as {"w": jsir.Noise("sd")}.')
        for name in (noises := dict(noises or {})).keys() & {*STANDARD, *(parameters or {})}:
            raise InputError(f"A noise and a parameter are both named '{name}'; rename the noise.")
        self.noises = tuple(noises.items())
        names = ((x,) if isinstance(x, str) else tuple(x) for x in (by_group, common))
        self.by_group, self.common = names
        self.flows, self.initial, self.transmission = tuple(flows), initial, transmission
        self.errors = errors or NegativeBinomial()
        self.derived = tuple((derived or {}).items())
        self.totals = tuple((name, tuple(parts)) for name, parts in (totals or {}).items())
        self._declared, self._added = tuple((declared := dict(parameters or {})).items()), ()

        compartments = self.compartments
        stocks = {name: (name,) for name in compartments} | dict(self.totals)
        for name in (part for _, parts in self.totals for part in parts):
            _require_compartment(name, compartments, "A total")
        self.observe = self._observable(observe)
        if not all(isinstance(x, Stream) for x in (streams or {}).values()):
            raise InputError('Give option `streams` such as {"deaths": jsir.Stream("mortality")}.')
        self.streams = {
            name: Stream(x.observe and self._observable(x.observe), x.errors)
            for name, x in sorted((streams or {}).items())
        }

        def move(p: Values) -> None:
            one = jnp.ones(())
            for rate in (*(flow.rate for flow in self.flows), *(x.size for x in noises.values())):
                try:
                    rate(one, dict.fromkeys(stocks, one), p)
                except KeyError as error:
                    _require_compartment(error.args[0], stocks, "A rate")
                    raise
            for name in self.initial(p):
                _require_compartment(name, compartments, "The initial state")

        known = STANDARD | declared
        by_law = names_read(lambda p: self.errors.log_prob(jnp.ones(()), jnp.ones(()), p), known)
        reported = by_law + names_read(lambda p: [f(p) for _, f in self.derived], known)
        reads = list(dict.fromkeys([*names_read(move, known), *reported, *declared]))
        reads = [name for name in reads if name not in noises]
        moving = names_read(move, known, optional=True)
        for name in reads:  # grows while defaults bring in the parameters that they need
            if callable(default := known.get(name, Parameter()).default):
                moving += names_read(default, known, optional=True)
                reads += [n for n in names_read(default, known) if n not in reads]
        self._moving, self._reported = frozenset(moving), frozenset(reported)

        domains = {name: known.get(name, Parameter()) for name in reads}
        roles, self.diluting = find_roles(
            self.flows, initial, self.errors, stocks, domains, declared
        )
        roles = dict.fromkeys(domains, Role.OTHER) | roles
        self._domains = tuple((name, replace(x, role=roles[name])) for name, x in domains.items())
        own_noise = "noise" in by_law or ("noise" in declared and "noise" in moving)
        self.drivers = (WhiteNoise(),) if "beta" in reads and not own_noise else ()
        if drifting_share:
            self.drivers += (ShareDrift(MAIN if drifting_share is True else drifting_share),)

    def _observable(self, name: str) -> str:
        flows = [flow.name for flow in self.flows if flow.name]
        visible = list(dict.fromkeys([*flows, *self.compartments, *dict(self.totals)]))
        if (meant := name if name in visible else _OBSERVABLES.get(name, name)) not in visible:
            usual = [word for word, x in _OBSERVABLES.items() if x in visible]
            cause = f"The model has no flow or compartment '{meant}' for option `observe`"
            raise InputError(f"{cause}; {choices(name, usual + visible)}")
        return meant

    def is_flow(self, observable: str | None) -> bool:
        return any(flow.name == observable for flow in self.flows)

    @property
    def observables(self) -> tuple[str, ...]:
        """The flows and compartments that the streams of a bound model see, the main one first."""
        return tuple(
            dict.fromkeys([self.observe, *(str(x.observe) for x in self.streams.values())])
        )

    def seen_by(self, stream: str) -> str:
        """The observable of a bound model's stream, which may be the main one."""
        return self.observe if stream == MAIN else str(self.streams[stream].observe)

    @property
    def drifting_stream(self) -> str | None:
        """The one whose share drifts."""
        return next((d.stream for d in self.drivers if isinstance(d, ShareDrift)), None)

    @property
    def compartments(self) -> tuple[str, ...]:
        ends = (end for flow in self.flows for end in (flow.source, flow.target))
        return tuple(dict.fromkeys(end for end in ends if end is not None))

    @property
    def declared(self) -> dict[str, Parameter]:
        return dict(self._declared)

    @property
    def uses_beta(self) -> bool:
        return "beta" in dict(self._domains)

    @property
    def shape(self) -> Transmission:
        """Of β(t), in a bound model."""
        return self.transmission or _CONSTANT

    @property
    def drifts(self) -> bool:
        return bool(self.shape.drivers())

    def added(self) -> frozenset[str]:
        """The parameters that only a process reads."""
        return frozenset(dict(self._added)) - self._moving - self._reported

    def only_reported(self) -> frozenset[str]:
        """The parameters of a bound model that cannot affect its compartments."""
        own = {name for stream in self.streams.values() for name in stream.parameters()}
        return (self._reported | own) - self._moving - {"beta", *self.shape.parameters()}

    def replace(self, **changes: object) -> "Model":
        """A copy with some of the constructor's arguments changed."""
        kept: tuple = ("flows", "initial", "transmission", "observe", "errors", "streams")
        kept += "by_group", "common"
        arguments: dict = {name: getattr(self, name) for name in kept} | {
            "noises": dict(self.noises)
        }
        derived = {name: f for name, f in self.derived if not isinstance(f, ShareRatio)}
        derived = {name: f for name, f in derived.items() if f is not from_next_generation}
        drifting = self.drifting_stream is not None and (self.drifting_stream or True)
        arguments |= {"derived": derived, "totals": dict(self.totals), "drifting_share": drifting}
        arguments.update({"parameters": self.declared, **changes})
        return Model(**arguments)

    def with_transmission(self, shape: Transmission) -> Self:
        return updated(self, transmission=shape)

    def active_drivers(self) -> list[Driver]:
        """Of a bound model: all but any whose parameter the shape has for its own."""
        own = [d for d in self.drivers if not d.parameters().keys() & self.shape.parameters()]
        return [*own, *(self.shape.drivers() if self.uses_beta else ())]

    def with_driver(self, driver: Driver) -> Self:
        return updated(self, drivers=(*self.drivers, driver))

    def with_parameters(self, parameters: Mapping[str, Parameter]) -> Self:
        """A copy that also has these. A name that the model's own functions read stays theirs."""
        return updated(self, _added=tuple({**dict(self._added), **parameters}.items()))

    def chosen_shape(self, names: Iterable[str], usual: Transmission | None = None) -> Transmission:
        """Its own, or else the one that these names of parameters imply."""
        if self.transmission is not None:
            return self.transmission
        unknown = set(names) - dict(self._domains + self._added).keys()
        if "drift" in unknown:
            return Drift(self.chosen_shape(unknown - {"drift"}, usual))
        if unknown & {"amplitude", "phase"}:
            return Sinusoid()
        if "shape" in unknown:
            return Seasonal()
        return usual if usual is not None and self.uses_beta else _CONSTANT

    def bind(self, series: Series, names: Collection[str] = ()) -> Self:
        """A copy whose β(t) and streams are fully specified for this series and these names."""
        return self.with_streams_of(series).with_transmission(self.chosen_shape(names).bind(series))

    def with_groups_of(self, series: Series, values: Params) -> Self:
        """A bound copy, in which each of these that has several values differs by group."""
        if not series.groups:
            for option in ("by_group", "common"):
                if getattr(self, option):
                    raise InputError(f"Give option `groups` to use option `{option}`.")
            return self
        for name, x in values.items():
            if np.ndim(x) and name in self._random():
                raise InputError(f"Parameter {name} needs one number, which holds for every group.")
        scalars = (name for name, x in self._ungrouped(series).items() if x.size is None)
        names = [*self.by_group, *(name for name in scalars if np.ndim(values.get(name, 0)))]
        derived = {"R0": from_next_generation} | dict(self.derived)
        return updated(self, by_group=tuple(dict.fromkeys(names)), derived=tuple(derived.items()))

    def _random(self) -> set[str]:
        return {name for driver in self.active_drivers() for name in driver.parameters()}

    def is_by_group(self, driver: Driver) -> bool:
        """Whether each group has its own path of it."""
        return not driver.parameters().keys().isdisjoint(self.by_group)

    def with_streams_of(self, series: Series) -> Self:
        """A copy that says what each of the series' streams sees, and by which law."""
        for name in sorted({*self.streams, self.drifting_stream or MAIN} - {MAIN, *series.streams}):
            raise InputError(f"The model has a stream '{name}', but the data have none so named.")
        if self.drifting_stream == MAIN and IMPORTED in series.columns:
            cause = "Imported cases are scaled by the share reported, so that share cannot drift"
            raise InputError(f"{cause}; drop option `imported` or option `drifting_share`.")
        if all(name in self.streams and self.streams[name].is_bound for name in series.streams):
            return self
        streams = {name: self._stream(name, x, series) for name, x in series.streams.items()}
        shares = [x.share for x in streams.values() if x.share and "rho" in self._reported]
        derived = dict(self.derived) | {(x := ShareRatio(name)).name: x for name in shares}
        added = dict(self._added)
        if any(isinstance(x.errors, Survey) for x in streams.values()):
            added.setdefault("population", STANDARD["population"])
        changes = {"derived": tuple(derived.items()), "_added": tuple(added.items())}
        return updated(self, streams=streams, **changes)

    def _stream(self, name: str, reports: Series, series: Series) -> Stream:
        given, survey = self.streams.get(name, Stream()), is_survey(reports)
        observe = given.observe or ("infection" if self.is_flow("infection") else self.observe)
        if survey and (given.observe is None or self.is_flow(observe)):
            cause = f"Say which compartment the survey '{name}' finds with option `observe`"
            raise InputError(f"{cause}, such as {name}=prevalence or {name}=immunity.")
        if WINDOW in reports.columns and not self.is_flow(observe):
            cause = f"Stream '{name}' is of a compartment, so no report can be a sum of rows"
            raise InputError(f"{cause}; set option `absent` to missing, or drop option `window`.")
        errors = given.errors or (Survey() if survey else self.errors)
        return Stream(observe, errors).bind(name, self.declared, {*self._moving, *series.columns})

    def parameters(self, series: Series) -> dict[str, Parameter]:
        """Every parameter of a bound model. The series' columns are not among them."""
        found = self._ungrouped(series)
        if not series.groups:
            return found
        return stratified(found, series.groups, self.by_group, self.common, self._random())

    def _ungrouped(self, series: Series) -> dict[str, Parameter]:
        found = dict(self._domains)
        parts = {name: domain for name, domain in self._added if name in self.added()}
        for driver in self.active_drivers():
            parts |= driver.parameters()
        if found.pop("beta", None):
            parts |= self.shape.parameters()
        for name in self._moving.intersection(with_role(parts, Role.WEIGHTS, Role.DRIFT)):
            raise InputError(f"The shape of β(t) has a parameter '{name}' too; rename your own.")
        if (name := self.errors.dispersion or "") in {*self._moving, *parts}:
            raise InputError(f"The reporting law has a parameter '{name}' too; rename your own.")
        chosen = self.declared | {name: found[name] for name in found.keys() & STANDARD}
        own, found = dict(self._domains), parts | found
        for name, usual in parts.items():  # the model's own domain and role come before a part's
            role = own.get(name, usual).role
            role = usual.role if role is Role.OTHER else role
            found[name] = replace(chosen.get(name, usual), role=role)
        order = ["beta", *(name for name in found if name not in STANDARD), *STANDARD]
        found = {n: found[n] for n in order if n in found and n not in series.columns}
        for stream in self.streams.values():
            for name, usual in stream.parameters().items():
                found[name] = replace(self.declared.get(name, usual), role=usual.role)
        return found


def _require_compartment(name: str, known: Collection[str], who: str) -> None:
    if name not in known:
        raise InputError(f"{who} names '{name}', which is no compartment; {choices(name, known)}")
