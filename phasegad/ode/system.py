"""`ODE`: a user's own system ẋ = b(x), from a Python function or from formulas."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import real_array
from phasegad.core.errors import InputError
from phasegad.core.record import Row, Variable
from phasegad.core.values import FrozenDict
from phasegad.ode.base import ODESystem, checked_drift
from phasegad.ode.conservation import conserved_quantities
from phasegad.ode.discretisation import ODEDiscretisation
from phasegad.ode.formula_drift import FormulaDrift
from phasegad.ode.linearization import spelled
from phasegad.ode.noise import checked_noise
from phasegad.ode.ray import LARGEST_DENSE
from phasegad.ode.scales import Scales, measure_scales
from phasegad.ode.separation import separated
from phasegad.systems.base import State, System
from phasegad.systems.forcing import Forcing
from phasegad.systems.inputs import checked_parameters, matched_by_name


class ODE(ODESystem):
    """The system ẋ = b(x, **parameters), for a state x that is a one-dimensional array.

    Parameters
    ----------
    b : callable or mapping of str to str
        A function of the state and the parameters, or a formula for each component, as in
        ``{"x": "x - x^3", "y": "-y"}``. Formulas bring their exact Jacobian, and a file holds them.
    jacobian : callable, matrix or LinearOperator, optional
        A function like `b` that returns a dense matrix, a sparse one or a SciPy `LinearOperator`.
        A constant one can be passed as it is. It is checked against finite differences, which take
        its place if it is left out.
    parameters : mapping of str to float, optional
        Named numbers, which reach `b` by name, and can be swept or continued.
    noise : array_like or callable, optional
        The σ of dx = b dt + √(2T) σ dW: a matrix, its diagonal, or a function of the state that
        returns one. By default it is the identity, less what would change a conserved sum.
    definitions : mapping of str to str, optional
        Named formulas, which the formulas of `b` and other definitions may use.
    forcing_period : float or str, optional
        The time after which formulas that use the time t repeat: a number, or a formula of the
        parameters such as "2*pi/omega". Orbits need it, and `evolve` does not.

    Returns
    -------
    ODE
        An immutable system, with `drift`, `jvp`, `vjp`, `inner` and `with_parameters`.

    Examples
    --------
    >>> import phasegad as pg
    >>> well = pg.ODE({"x": "a*x - x^3", "y": "-y"}, parameters={"a": 1})
    >>> well.drift([2, 1]).tolist()
    [-6.0, -1.0]
    >>> pg.find_saddle(well, [0.2, 0.1]).index
    1
    """

    def __init__(
        self,
        b: Callable[..., ArrayLike] | Mapping[str, str],
        jacobian: Any = None,
        parameters: Mapping[str, float] | None = None,
        *,
        noise: Any = None,
        definitions: Mapping[str, str] | None = None,
        forcing_period: float | str | None = None,
    ) -> None:
        values = FrozenDict(checked_parameters(parameters))
        if isinstance(b, Mapping):
            if jacobian is not None:
                raise InputError("Formulas give their own jacobian: leave it out.")
            b = FormulaDrift(b, values, definitions)
            jacobian = b.jacobian if len(b.names) <= LARGEST_DENSE else b.sparse_jacobian
        elif definitions:
            raise InputError("definitions serve formulas, and b is a function. Leave them out.")
        if not callable(b):
            raise InputError(
                f"b must be a function of the state, or formulas by name, not {b!r:.60}."
            )
        self._set(b=b, jacobian=jacobian, parameters=values, noise=checked_noise(noise))
        self._set_forcing(isinstance(b, FormulaDrift) and b.depends_on_time, forcing_period)
        self._check_period()
        _check_signature("b", b, values)
        if self.jacobian_varies:
            _check_signature("jacobian", jacobian, values)

    def __repr__(self) -> str:
        values = "".join(f", {name}={value:g}" for name, value in self.parameters.items())
        b = self.b.texts if isinstance(self.b, FormulaDrift) else getattr(self.b, "__name__", "b")
        return f"ODE({b}{values})"

    @property
    def forcing_period(self) -> float | str | None:
        """The period of the forcing, as it was given."""
        return self._given_period

    @cached_property
    def forcing_terms(self) -> Forcing:
        return Forcing(
            self.b.terms if isinstance(self.b, FormulaDrift) else [], self.parameters, {}
        )

    def begin(self, start: Any, origin: System | None = None) -> State:
        start = matched_by_name(start, origin, self)
        if isinstance(start, Mapping) and isinstance(self.b, FormulaDrift):
            start = self.b.in_order(start)
        x = np.atleast_1d(real_array("start", start)).copy()
        if x.ndim != 1 or x.size == 0:
            raise InputError(f"start must be a list of numbers, not an array of shape {x.shape}.")
        if not np.isfinite(checked_drift(self.b(x.copy(), **self.formula_values), x)).all():
            raise InputError(f"b returned NaN or infinity at the start {spelled(x)}.")
        known = origin.known_sizes if isinstance(origin, ODE) else None
        fits = known is not None and known.shape == x.shape
        scales = measure_scales(self.probe_for_scales(x), x, known if fits else None)
        conserved = conserved_quantities(self.probe_over_time, scales)
        if not self.depends_on_time:  # fast and slow directions may turn in time
            scales = separated(self.probe, scales, conserved)
        full = ODEDiscretisation.of(self, scales, is_scaled=False, conserved=conserved)
        full.noise_increments(x[None], np.random.default_rng(0))  # checks the shape of the noise
        # At the start itself, a wrong term of the Jacobian might vanish by symmetry.
        aside = 0.01 * np.random.default_rng(0).uniform(-1, 1, x.size)
        full.check_jacobian(x + aside * scales.sizes)
        return State(full, x)

    def discretise(self, state: ArrayLike) -> ODEDiscretisation:
        return self._evaluator(state, needs_scales=True)

    def describe(self) -> dict[str, Any]:
        shared: dict[str, Any] = {"parameters": dict(self.parameters), **self._described_period()}
        if self.noise is not None:
            shared["noise"] = "a function" if callable(self.noise) else self.noise.tolist()
        if isinstance(self.b, FormulaDrift) and not callable(self.noise):
            if self.b.definitions:
                shared["definitions"] = dict(self.b.definitions)
            return {"kind": "ode", "equations": dict(self.b.texts), **shared}
        name = getattr(self.b, "__name__", type(self.b).__name__)
        return {"kind": "python:ODE", "name": name, **shared}

    def layout(self) -> tuple[str, tuple[str, ...], Row]:
        name, dims, coordinates = super().layout()
        if isinstance(self.b, FormulaDrift):
            names = Variable(dims, np.array(self.b.names), "name of the component")
            coordinates = {"component_name": names}
        return name, dims, coordinates

    def _evaluator(self, state: ArrayLike, needs_scales: bool) -> ODEDiscretisation:
        x = np.ravel(real_array("The state", state, finite=False)).copy()
        if needs_scales:
            scales = measure_scales(self.probe, x)
        else:
            scales = Scales(x, np.ones(x.size), np.zeros(x.size), np.ones(x.size))
        return ODEDiscretisation.of(self, scales, is_scaled=False)


def _check_signature(name: str, function: Callable[..., Any], values: Mapping[str, float]) -> None:
    try:
        inspect.signature(function).bind(None, **values)
    except TypeError as error:
        call = ", ".join(["x", *(f"{each}=..." for each in values)])
        raise InputError(f"{name} cannot be called as {name}({call}): {error}.") from error
    except ValueError:  # built-in functions have no signature
        pass
