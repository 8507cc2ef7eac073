"""A periodic orbit."""

from dataclasses import dataclass, field

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import Record, Row, Variable
from phasegad.results.records import record_of
from phasegad.results.saddle import Solution
from phasegad.results.variables import Stored

_PERIOD = Stored("period", "period, NaN for a steady state")
_STATES = Stored(
    "states", "state along the orbit", ("phase", ...), "orbit_states", induces_flow=True
)
_PHASES = Stored("_phases", "time over the period", ("phase",), "phase")


@dataclass(frozen=True, eq=False, repr=False)
class Orbit(Solution):
    """A periodic orbit. Trust it if it is `converged`; if not, `ending` and `status` say why.

    It has the attributes of a `Saddle` too. A pattern that travels is given in the frame that moves
    with its mean `velocity`.

    Attributes
    ----------
    period : float
        The time after which the motion repeats.
    states, times : ndarray
        States that are evenly spaced over one period, from `state` on, and their times. Under a
        forcing, `state` is that at t = 0.
    exponents, multipliers : ndarray
        The rightmost Floquet exponents, and exp(exponent × period). They include the zero exponents
        of translations and, unless the orbit is forced, of the flow itself.
    index : int
        The number of unstable exponents.
    energy : float
        The mean of the free energy over a period.
    residual : float
        The root mean square by which the dynamics, from each state, misses the next.

    Examples
    --------
    >>> import phasegad as pg
    >>> circle = pg.ODE({"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)"})
    >>> orbit = pg.find_orbit(circle, [1, 0], period=6)
    >>> round(orbit.period, 4), orbit.index
    (6.2832, 0)
    """

    period: float = field(default=np.nan, kw_only=True)
    states: Array = field(kw_only=True)

    VARIABLES = (*Solution.VARIABLES, _PERIOD, _STATES, _PHASES)

    @property
    def exponents(self) -> Array:
        return self.eigenvalues

    @property
    def multipliers(self) -> Array:
        return np.exp(self.exponents * self.period)

    @property
    def times(self) -> Array:
        return np.arange(len(self.states)) * self.period / len(self.states)

    @property
    def _phases(self) -> Array:
        return np.arange(len(self.states)) / len(self.states)

    def row(self) -> Row:
        """The variables of a point on a branch, which holds the states of its orbits apart."""
        return {name: each for name, each in self.variables().items() if "phase" not in each.dims}

    def to_record(self) -> Record:
        return record_of("orbit", self.system, self.settings, self.variables())


def period_row(period: float) -> Row:
    """The variable for a period, which the steady states on a branch of orbits have too."""
    return {_PERIOD.attribute: Variable((), period, _PERIOD.meaning)}


def phases(orbit: Orbit) -> Row:
    """The coordinate along which the states of `orbit` lie."""
    return {_PHASES.name: orbit.variables()[_PHASES.name]}
