"""The basins of two attractors, and a pair of states that straddles the boundary between them.

The pair is brought together by bisection, and followed in time until it has drifted apart. Fields
and mild ODEs take fixed exponential steps. A stiff ODE takes the implicit steps of LSODA.
"""

from contextlib import suppress
from itertools import islice

import numpy as np

from phasegad.core.arrays import EPSILON, Array, norm, remove, row_norms
from phasegad.core.errors import InputError
from phasegad.core.tolerances import EDGE_ACCURACY, STOPPED_STEP
from phasegad.orbits.ends import End, separation
from phasegad.orbits.segments import fastest_of, forcing_step
from phasegad.stepping.control import StepControl
from phasegad.stepping.exponential import ORDER
from phasegad.stepping.flow_map import BlowUp, FlowMap
from phasegad.stepping.scipy_solvers import scipy_states, scipy_steps
from phasegad.systems.base import Discretisation, State
from phasegad.systems.coarsening import finest

# These are fractions of the distance between the stable states. The first line between them bends
# by BEND, and a motion within ARRIVED of one has reached it.
BEND, ARRIVED = 0.25, 0.02
# The pair is brought within TOGETHER, and may drift to APART. PUSH leaves a transition state.
TOGETHER, APART, PUSH = 1e-5, 1e-2, 2e-3
# Each bisection tries this many states at once.
SECTIONS = 3
# A step is at most this share of the inverse rate, and two err by at most this many state scales.
LONGEST_STEP, STEP_ACCURACY = 1.2, 7.5e-5
CONTROL = StepControl(power=ORDER + 1, most_change=1.5)
# A fate is checked every few steps, for at most so many. One round has at most the third number.
STEPS_PER_CHECK, MOST_STEPS, ROUND_STEPS = 4, 6000, 300
# A step is shortened, or a pair widened, at most this many times in a row.
MOST_ADJUSTMENTS = 12
# The bend is too rough to choose a step by, while its rate is this many times that of the ends.
ROUGH = 4.0
ELSEWHERE = 2
# An ODE is stiff if its rates differ by this factor. They are found for at most so many components.
STIFF, LARGEST_STIFF = 100.0, 500
# The accuracy that is asked of LSODA. Its steps then err by far less than TOGETHER.
STIFF_ACCURACY = 1e-4


def basins_of(full: Discretisation, ends: list[End], rng: np.random.Generator) -> "Basins":
    """The basins of the two `ends`, with the kind of time step that suits the system there."""
    is_steady = all(end.is_steady for end in ends)
    if full.is_semilinear or ends[0].rows.shape[1] > LARGEST_STIFF or not is_steady:
        return Basins(full, ends, rng)
    rates = np.concatenate([_decay_rates(State(full, end.rows[0])) for end in ends])
    if rates.max() <= STIFF * rates.min():
        return Basins(full, ends, rng)
    return StiffBasins(full, ends, rng, slowest=max(rates.min(), EPSILON * rates.max()))


def _decay_rates(state: State) -> Array:
    """The moduli of the eigenvalues of Db, without the zeros of conserved quantities."""
    state = state.coarsened(state.discretisation, 0)
    jacobian = np.nan_to_num(state.linearize().jvps(np.eye(state.x.size)))
    return np.sort(abs(np.linalg.eigvals(jacobian)))[len(state.discretisation.symmetry.conserved) :]


class Basins:
    """The basins of the two `ends`, which are on `full`.

    The first row of `pair` leads to the first end, and the second does not. All motions take the
    same fixed steps, so that the boundary is the same for each.
    """

    _sections = SECTIONS

    def __init__(self, full: Discretisation, ends: list[End], rng: np.random.Generator) -> None:
        self.full, self._ends, self.time = full, ends, 0.0
        pair = self._end_states
        self.discretisation = coarse = finest(full, full, [*pair, pair.mean(axis=0)], EDGE_ACCURACY)
        self.pair = coarse.resample(pair, full)
        self._strays: list[Array] = []  # the latest states that came to rest at neither end
        self._prepare()
        bend = remove(coarse.space.noise(rng), coarse.symmetry.conserved)
        middle = self.pair.mean(axis=0) + BEND * self._distance * bend
        if np.isfinite(coarse.drifts(middle[None])).all():
            self._prepare(middle := self._smoothed(middle))
            self._pair_with_an_end(middle)

    def advance(self) -> tuple[Array, Array]:
        """Bring the pair together and follow it until it parts. Returns times and its midpoints."""
        self._bisect()
        while self._refine_for(self._strays):  # they may only have lacked points
            self._start_anew()
            self._bisect()
        times, rows = self._follow_pair()
        if not np.isfinite(self.pair).all():
            raise BlowUp(times[-1])
        self.time, old = times[-1], self.discretisation
        if self._refine_for([rows[-1]]) or not self._step_suits(rows[-1]):
            self._start_anew()
        return np.array(times), self.discretisation.resample(np.array(rows), old)

    def fates(self, rows: Array, time: float) -> Array:
        """The fate of each row from this `time` on: 0 or 1 for an end, or `ELSEWHERE`."""
        fates, active = np.full(len(rows), ELSEWHERE), np.arange(len(rows))
        for _ in range(MOST_STEPS // STEPS_PER_CHECK):
            checked = rows
            for _ in range(STEPS_PER_CHECK):
                before, rows, time = rows, self._flow.step(rows, time), time + self._flow.dt
            gaps = self._distances_to_ends(rows, time)
            has_arrived = gaps.min(axis=1) < ARRIVED * self._distance
            fates[active[has_arrived]] = gaps.argmin(axis=1)[has_arrived]
            goes_on = ~has_arrived & (row_norms(rows - before) > STOPPED_STEP * self._distance)
            self._strays = [*self._strays, *checked[~(has_arrived | goes_on)]][-SECTIONS:]
            rows, active = rows[goes_on], active[goes_on]
            if not len(rows):
                break
        return fates

    def fates_beside(self, state: State, direction: Array) -> list[int]:
        """The fates of `state`, at t = 0, after a small push along `direction` and against it."""
        x, push = self.discretisation.resample(np.array([state.x, direction]), state.discretisation)
        push *= self._distance / norm(push)
        for share in (PUSH, APART, 3 * APART):  # coarse steps may have moved the boundary a little
            fates = self.fates(x + np.outer([share, -share], push), 0.0).tolist()
            if fates[0] != fates[1]:
                break
        return fates

    @property
    def _gap(self) -> float:
        return norm(self.pair[1] - self.pair[0])

    @property
    def _end_states(self) -> Array:
        """A vector of `full` on each end, at the present time."""
        return np.array([end.at(self.time)[0] for end in self._ends])

    def _distances_to_ends(self, rows: Array, time: float) -> Array:
        """The distances, up to translations, as [row, end]."""
        shapes = self.discretisation.symmetry.invariants(rows)[:, None]
        return np.transpose([row_norms(shapes - end.at(time)).min(axis=1) for end in self._shapes])

    def _smoothed(self, x: Array) -> Array:
        """`x`, a little later if its short waves would shorten all steps, as in Stokes flow."""
        coarse, last = self.discretisation, np.inf
        if not coarse.is_semilinear:
            return x
        calm = ROUGH * max(coarse.linearize(end).explicit_rate for end in self.pair)
        while calm < (rate := (point := coarse.linearize(x)).explicit_rate) < 0.99 * last:
            flow = FlowMap(coarse, point.decay, LONGEST_STEP / rate)
            later = flow.advance(x[None], 0.0, 4 * STEPS_PER_CHECK * flow.dt)[0]
            x, last = later if np.isfinite(later).all() else x, rate
        return x

    def _follow_pair(self) -> tuple[list[float], list[Array]]:
        """Move the pair until it parts, or the round is over. Returns times and its midpoints."""
        times, rows = [self.time], list[Array]()
        while len(rows) < ROUND_STEPS and self._gap < APART * self._distance:
            self.pair = self._flow.step(self.pair, times[-1])
            times.append(times[-1] + self._flow.dt)
            rows.append(self.pair.mean(axis=0))
        return times[1:], rows

    def _bisect(self) -> None:
        shares = np.linspace(0, 1, self._sections + 2)[:, None]
        while self._gap > TOGETHER * self._distance:
            line = self.pair[0] + shares * (self.pair[1] - self.pair[0])
            fates = self.fates(line[1:-1], self.time)
            first_beyond = 1 + int(np.append(fates != 0, True).argmax())
            self.pair = line[first_beyond - 1 : first_beyond + 1]

    def _refine_for(self, states: list[Array]) -> bool:
        """Move to a finer grid if one of the `states` needs it, and say whether that was so."""
        old, self._strays = self.discretisation, []
        if not (states := [x for x in states if np.isfinite(old.linearize(x).drift).all()]):
            return False
        needed = finest(self.full, old, states, EDGE_ACCURACY)
        if needed.space.dimension > old.space.dimension:
            self.discretisation, self.pair = needed, needed.resample(self.pair, old)
        return self.discretisation is not old

    def _step_suits(self, x: Array) -> bool:
        """Whether the step is near its best length at `x`. A change of it costs a new bisection."""
        factor = min(CONTROL.factor(self._excess(x)), self._longest / self._flow.dt)
        return 1 / CONTROL.most_change < factor < CONTROL.most_change

    def _start_anew(self) -> None:
        """Choose the step again. That moves the boundary, so widen the pair until it straddles."""
        self._prepare(middle := self.pair.mean(axis=0))
        for _ in range(MOST_ADJUSTMENTS):
            fates = self.fates(self.pair, self.time)
            if fates[0] == 0 != fates[1]:
                return
            self.pair = self.pair + (self.pair - self.pair[::-1])
        self._pair_with_an_end(middle)

    def _pair_with_an_end(self, x: Array) -> None:
        self.pair = self.discretisation.resample(self._end_states, self.full).copy()
        self.pair[int(self.fates(x[None], self.time)[0] != 0)] = x

    def _prepare(self, *others: Array) -> None:
        """Put the ends on the present grid, and choose steps that suit them and the `others`."""
        coarse = self.discretisation
        ends = coarse.resample(self._end_states, self.full)
        self._shapes = [
            end._replace(rows=coarse.symmetry.invariants(coarse.resample(end.rows, self.full)))
            for end in self._ends
        ]
        self._distance = separation(*self._shapes)
        if not self._distance > TOGETHER * norm(ends[1] - ends[0]):
            raise InputError(
                "first and second differ only by a translation, so no edge parts them."
            )
        self._choose_step(ends, others)

    def _choose_step(self, ends: Array, others: tuple[Array, ...]) -> None:
        coarse = self.discretisation
        moments = map(coarse.at_time, coarse.system.typical_times)
        points = [each.linearize(x) for each in moments for x in (*ends, *others)]
        for end in self._ends:  # an orbit may be much faster elsewhere
            if not end.is_steady:
                points.append(fastest_of(coarse, coarse.resample(end.rows, self.full)))
        fastest = max(points, key=lambda linearization: linearization.explicit_rate)
        self._longest = min(LONGEST_STEP / fastest.explicit_rate, forcing_step(coarse.system))
        self._flow = FlowMap(self.discretisation, fastest.decay, self._longest)
        for _ in range(MOST_ADJUSTMENTS):
            if (excess := max(map(self._excess, others), default=0.0)) <= 1:
                break
            self._flow = self._flow.with_step(self._flow.dt * CONTROL.factor(excess))

    def _excess(self, x: Array) -> float:
        """The error of two steps over the allowed one, once the fast transients of `x` are over."""
        later = self.time + 2 * STEPS_PER_CHECK * self._flow.dt
        start = self._flow.start(self._flow.advance(x[None], self.time, later), later)
        error = norm(self._flow.checked_steps(start)[2])
        allowed = STEP_ACCURACY * self.discretisation.linearize(x).state_scale
        return float(np.nan_to_num(error / allowed, nan=np.inf))


class StiffBasins(Basins):
    """The basins of a stiff ODE, whose `slowest` rate at the ends is far below its fastest.

    Each motion takes its own adaptive steps, which are so accurate that all see the same boundary.
    """

    _sections = 1  # motions are followed one by one, so halving is cheapest

    def __init__(
        self, full: Discretisation, ends: list[End], rng: np.random.Generator, slowest: float
    ) -> None:
        self._duration = MOST_STEPS / slowest  # a motion that has come to rest gets there at once
        super().__init__(full, ends, rng)

    def fates(self, rows: Array, time: float) -> Array:
        return np.array([self._fate(x) for x in rows])

    def _fate(self, x: Array) -> int:
        steps = scipy_steps(State(self.discretisation, x), self._duration, STIFF_ACCURACY)
        with suppress(BlowUp):
            for _, state in islice(steps, 0, MOST_STEPS, STEPS_PER_CHECK):
                gaps = self._distances_to_ends(state.vector_on(self.discretisation)[None], 0.0)
                if gaps.min() < ARRIVED * self._distance:
                    return int(gaps.argmin())
        return ELSEWHERE

    def _follow_pair(self) -> tuple[list[float], list[Array]]:
        """Follow the first of the pair, and then the second to the times of the first's steps."""
        first, second = (State(self.discretisation, x) for x in self.pair)
        steps = list(islice(scipy_steps(first, self._duration, STIFF_ACCURACY), ROUND_STEPS))
        partners = scipy_states(second, np.array([0, *(t for t, _ in steps)]), STIFF_ACCURACY)
        times, rows = [self.time], [self.pair.mean(axis=0)]
        for (elapsed, state), partner in zip(steps, partners, strict=True):
            self.pair = np.array([each.vector_on(self.discretisation) for each in (state, partner)])
            # The first steps are tiny, and a spline through them would magnify the last bisection.
            if len(rows) > 1 and norm(rows[-1] - rows[-2]) < APART * self._distance:
                del times[-1], rows[-1]
            times.append(self.time + elapsed)
            rows.append(self.pair.mean(axis=0))
            if self._gap >= APART * self._distance:
                break
        return times[1:], rows[1:]

    def _choose_step(self, ends: Array, others: tuple[Array, ...]) -> None:
        """LSODA chooses its own steps."""

    def _step_suits(self, x: Array) -> bool:
        return True
