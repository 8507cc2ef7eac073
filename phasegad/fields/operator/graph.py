"""Equations as the graph that a pseudo-spectral method evaluates.

Linear operators with constant coefficients act on modes, and all else at the grid points. So the
graph has two kinds of step, each of which costs one transform:

- a *channel* takes a linear form to the grid;
- a *stage* takes a pointwise function of channels back to modes.

A *form* is a sum of linear operators applied to *sources*, which are the fields and then the
stages. For Cahn-Hilliard, Δ(φ³ − φ − κΔφ) has the channel φ, the stage s = φ³ − φ, and the output
form Δs − κΔ²φ.

A first derivative across walls is not diagonal in the modes, so a matrix applies it on the grid.
Any other linear operator is one of the `NODES`. Its inputs are stages and its outputs are channels,
which have a `port` in place of a transform.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasegad.fields.operator.nodes import NODES, Port
from phasegad.formulas.calculus import AVERAGE, FUNCTIONS_OF_LAPLACIAN
from phasegad.formulas.tape import Tape, Term, inputs, is_pointwise
from phasegad.spectral.grid import AXES

# A product of operators, sorted. Between walls, an odd derivative is left for the grid.
Monomial = tuple[str, ...]
# For each source and product of operators, a coefficient that holds only parameters.
Form = dict[tuple[int, Monomial], Term]

DERIVATIVES = tuple(f"d{axis}" for axis in AXES)


class Channel(NamedTuple):
    """The values of `form`, differentiated across the walls of the axes `slopes`."""

    name: str
    form: Form
    slopes: tuple[int, ...]
    port: Port | None = None


class Stage(NamedTuple):
    """The modes of `term`, or of its divergence across the walls of the axes `slopes`."""

    term: Term
    slopes: tuple[int, ...]
    port: Port | None = None


class _Value(NamedTuple):
    """A term, as the sum of a linear `form` and a pointwise function `local` of channels."""

    form: Form
    local: Term


class OperatorGraph:
    """The channels and stages of the terms that have been added by `output` and `grounded`.

    `fields` map each name to the part of it that is not in its modes: a conserved mean, or 0.
    The names in `constants` stand for numbers, and any others for arrays on the grid.
    """

    def __init__(
        self, tape: Tape, fields: Mapping[str, Term], constants: Collection[str], walls: str
    ) -> None:
        self.tape, self.fields, self._constants, self._walls = tape, fields, constants, walls
        self.channels: list[Channel] = []
        self.stages: list[Stage] = []
        self.outputs: list[Form] = []
        self._values: dict[int, _Value] = {}
        self._grounded: list[Term] = []
        self._uses: dict[tuple[str, tuple[int, ...]], list[Term]] = {}
        self._zero, self._one = tape.term(0), tape.term(1)

    def output(self, term: Term) -> None:
        """Add a term whose modes are wanted."""
        value = self._without_slopes(self._value(term))
        self.outputs.append(self._flushed(value) if value.local.number != 0 else value.form)

    def grounded(self, term: Term) -> Term:
        """Add a term whose grid values are wanted. Returns it as a function of channels."""
        self._grounded.append(self._ground(self._value(term)))
        return self._grounded[-1]

    def conserves(self, term: Term) -> bool:
        """Whether the term is a sum of derivatives that have no mean."""
        form, local = self._without_slopes(self._value(term))
        return local.number == 0 and all(
            set(monomial) - {AVERAGE} or (source >= len(self.fields) and self._stage(source).slopes)
            for source, monomial in form
        )

    @cached_property
    def partials(self) -> dict[tuple[int, int], Term]:
        """The derivative of each stage by each channel that it reads."""
        return {
            (m, a): stage.term.derivative(channel.name)
            for m, stage in enumerate(self.stages)
            for a, channel in enumerate(self.channels)
            if channel.name in stage.term.names
        }

    @cached_property
    def lasting_channels(self) -> tuple[str, ...]:
        """The names of the channels that the partial derivatives or a `grounded` term read."""
        read = set().union(*(term.names for term in (*self.partials.values(), *self._grounded)))
        return tuple(channel.name for channel in self.channels if channel.name in read)

    @cached_property
    def forms(self) -> list[Form]:
        return self.outputs + [channel.form for channel in self.channels]

    @cached_property
    def linear_names(self) -> list[str]:
        """The names of the parameters in the coefficients of the forms."""
        return sorted({name for form in self.forms for c in form.values() for name in c.names})

    @cached_property
    def has_averages(self) -> bool:
        return any(AVERAGE in monomial for form in self.forms for _, monomial in form)

    @cached_property
    def own_operators(self) -> list[str]:
        """The operators in the forms that are not built in, so that a model gives their symbols."""
        used = {operator for form in self.forms for _, monomial in form for operator in monomial}
        return sorted(used.difference(DERIVATIVES, FUNCTIONS_OF_LAPLACIAN))

    def _stage(self, source: int) -> Stage:
        return self.stages[source - len(self.fields)]

    def _value(self, term: Term) -> _Value:
        for position, step in term.steps().items():
            if position in self._values:
                continue
            arguments = [self._values[each] for each in inputs(step)]
            if step[0] == "name" and step[1] in self.fields:
                source = list(self.fields).index(step[1])
                value = _Value({(source, ()): self._one}, self.fields[step[1]])
            elif not arguments:
                value = _Value({}, Term(self.tape, position))
            elif is_pointwise(step[0]):
                value = self._pointwise(step[0], arguments)
            elif step[0].partition(".")[0] in NODES:
                value = _Value({}, self._node_output(step[0], arguments))
            else:
                value = self._operated(step[0], arguments[0])
            self._values[position] = value
        return self._values[term.position]

    def _pointwise(self, operation: str, arguments: Sequence[_Value]) -> _Value:
        first, last = arguments[0], arguments[-1]
        if operation in ("+", "-"):
            form = dict(first.form)
            for key, coefficient in last.form.items():
                form[key] = self.tape.apply(operation, form.get(key, 0.0), coefficient)
            return _Value(form, self.tape.apply(operation, first.local, last.local))
        if operation == "*" and self._is_number(first):
            first, last = last, first
        if operation in ("*", "/") and self._is_number(last):
            form = {key: self.tape.apply(operation, c, last.local) for key, c in first.form.items()}
            return _Value(form, self.tape.apply(operation, first.local, last.local))
        return _Value({}, self.tape.apply(operation, *map(self._ground, arguments)))

    def _operated(self, operator: str, value: _Value) -> _Value:
        is_derivative = operator[:-1] in ("d", "div")
        name = f"d{operator[-1]}" if is_derivative else operator
        is_across = is_derivative and operator[-1] in self._walls
        if is_across and operator.startswith("div"):
            return self._divergence(AXES.index(operator[-1]), value)
        if is_across or not is_derivative:
            value = self._without_slopes(value)
        form, local = value
        if self._is_constant(local):
            if is_derivative:
                local = self._zero
            elif operator in FUNCTIONS_OF_LAPLACIAN:
                local = local * float(FUNCTIONS_OF_LAPLACIAN[operator](np.zeros(())))
            else:  # a model's own operator, whose symbol need not vanish at k = 0
                local = local * self.tape.record("name", at_rest(operator))
        else:
            form, local = self._flushed(value), self._zero
        return _Value({(s, _times(m, name)): c for (s, m), c in form.items()}, local)

    def _node_output(self, operation: str, arguments: Sequence[_Value]) -> Term:
        """The channel for one output of a node. All its outputs share one use of it."""
        name, _, output = operation.partition(".")
        terms = [self._ground(each) for each in arguments]
        key = (name, tuple(term.position for term in terms))
        if key not in self._uses:
            ports = [Port(name, len(self._uses), slot, len(terms)) for slot in range(len(terms))]
            self.stages += [Stage(term, (), port) for term, port in zip(terms, ports, strict=True)]
            self.channels += [Channel(f"#{port}", {}, (), port) for port in ports]
            self._uses[key] = [self.tape.record("name", f"#{port}") for port in ports]
        return self._uses[key][int(output or 0)]

    def _divergence(self, axis: int, value: _Value) -> _Value:
        """The divergence across walls, through which nothing flows.

        If the flux is itself a derivative across them, that is diagonal in the modes. Any other
        flux needs a stage of its own.
        """
        form, rest = {}, {}
        for (source, monomial), coefficient in value.form.items():
            if axis in self._slopes(monomial):
                form[source, _times(monomial, DERIVATIVES[axis])] = coefficient
            else:
                rest[source, monomial] = coefficient
        if (flux := self._ground(_Value(rest, value.local))).number != 0:
            form[self._source(flux, (axis,)), ()] = self._one
        return _Value(form, self._zero)

    def _flushed(self, value: _Value) -> Form:
        """`value` as a form alone. Its pointwise part, with any bare field, becomes a stage."""
        bare = {(s, m): c for (s, m), c in value.form.items() if s < len(self.fields) and not m}
        form = {key: c for key, c in value.form.items() if key not in bare}
        key = (self._source(self._ground(_Value(bare, value.local)), ()), ())
        return form | {key: form.get(key, self._zero) + 1}

    def _without_slopes(self, value: _Value) -> _Value:
        """`value`, with its derivatives across walls moved to the pointwise part."""
        sloped = {key: c for key, c in value.form.items() if self._slopes(key[1])}
        form = {key: c for key, c in value.form.items() if key not in sloped}
        return _Value(form, self._ground(_Value(sloped, value.local)))

    def _ground(self, value: _Value) -> Term:
        """`value` as a pointwise function alone. Its form becomes one or more channels."""
        total = value.local
        groups: dict[tuple[int, ...], Form] = {}
        for (source, monomial), coefficient in value.form.items():
            slopes, rest = self._slopes(monomial), list(monomial)
            if source < len(self.fields) and not monomial:  # one channel serves all its uses
                total = total + coefficient * self._channel({(source, ()): self._one}, ())
                continue
            for axis in slopes:
                rest.remove(DERIVATIVES[axis])
            groups.setdefault(slopes, {})[source, tuple(rest)] = coefficient
        for slopes, form in groups.items():
            factor = self._one
            if len(form) == 1:
                [(key, factor)] = form.items()
                form = {key: self._one}
            total = total + factor * self._channel(form, slopes)
        return total

    def _channel(self, form: Form, slopes: tuple[int, ...]) -> Term:
        name = f"#{sorted((key, c.position) for key, c in form.items())}{slopes}"
        if all(channel.name != name for channel in self.channels):
            self.channels.append(Channel(name, form, slopes))
        return self.tape.record("name", name)

    def _source(self, term: Term, slopes: tuple[int, ...]) -> int:
        """The number, among the sources, of the stage for `term`, which is added if it is new."""
        known = [(stage.term.position, stage.slopes, stage.port) for stage in self.stages]
        if (key := (term.position, slopes, None)) not in known:
            self.stages.append(Stage(term, slopes))
            known.append(key)
        return len(self.fields) + known.index(key)

    def _slopes(self, monomial: Monomial) -> tuple[int, ...]:
        """The axes with walls along which `monomial` is an odd derivative."""
        return tuple(AXES.index(axis) for axis in self._walls if monomial.count(f"d{axis}") % 2)

    def _is_constant(self, term: Term) -> bool:
        return all(name in self._constants for name in term.names)

    def _is_number(self, value: _Value) -> bool:
        return not value.form and self._is_constant(value.local)


def at_rest(operator: str) -> str:
    """The name of the number by which a model's own operator multiplies a constant."""
    return f"#{operator}(0)"


def _times(monomial: Monomial, operator: str) -> Monomial:
    return tuple(sorted((*monomial, operator)))
