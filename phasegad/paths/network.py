"""The cheapest chain of saddles between two steady states of a gradient system.

The minima and saddles form a graph, in which a climb costs twice its rise and a descent nothing
(Freidlin and Wentzell, Random Perturbations of Dynamical Systems, chapter 6). The GAD finds saddles
from the peaks of trial `routes`, and their descents find the minima. Each minimum that could lie on
a cheaper chain gets routes of its own. Dijkstra's algorithm then picks the chain.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm, row_norms
from phasegad.core.run import check_time, report, running
from phasegad.core.tolerances import PATH_ACCURACY, SAME_PATH_POINT, SOLVED
from phasegad.paths.descent import Descent, descents, evenly
from phasegad.paths.gradient import WAY_SEGMENTS, Chain, climbs, is_gradient_along, rise
from phasegad.paths.routes import relaxed, routes
from phasegad.search.search import Search
from phasegad.steady.refinement import newton_solve
from phasegad.steady.settings import Settings
from phasegad.systems.base import Discretisation, State
from phasegad.systems.coarsening import finest

# A search may take this many steps from the lowest peak of all, and this many from any other.
FIRST_STEPS, LATER_STEPS = 3000, 500
# No more minima than this get routes of their own.
MOST_MINIMA = 8
# A saddle is followed down only if it could save this share of the action.
SAVING = 1e-6
# A route hides a saddle if its rough cost is under this share of that of the known chains.
CLEARLY_LESS = 0.95
# A translation between two states is sought from this many guesses, in this many steps from each.
SHIFT_GUESSES, SHIFT_STEPS = 50, 8
# The numbers of the two nodes that the chain must join.
START, END = 0, 1


class Peak(NamedTuple):
    """A highest point `x` of a route, whose points there are `spacing` apart."""

    x: Array
    height: float
    spacing: float


class Link(NamedTuple):
    """The descent from the node `saddle` to the node `minimum`, and the `cost` of climbing it."""

    saddle: int
    minimum: int
    states: Array
    cost: float


def cheapest_chain(
    full: Discretisation, first: Array, last: Array, rng: np.random.Generator
) -> Chain | None:
    """The cheapest chain on `full` that was found, or None if none joins `first` to `last`."""
    near = SAME_PATH_POINT * norm(last - first)
    rest = newton_solve(full, last, SOLVED)
    if rest is None or norm(rest.x - last) > near or _shift(full, first, last, near) is not None:
        return None
    network = Network(full, first, rest.x, rng)
    network.descend_from(END)
    explored: set[int] = set()
    for _ in range(MOST_MINIMA):
        minimum = network.most_promising(explored)
        if minimum is None or not network.is_gradient:
            break
        explored.add(minimum)
        network.explore(minimum)
    return network.chain() if network.is_gradient else None


class Network:
    """Steady states as `nodes` on `full`, with their `heights` above the first, and the `links`."""

    def __init__(
        self, full: Discretisation, first: Array, last: Array, rng: np.random.Generator
    ) -> None:
        self.full, self.rng, self.near = full, rng, SAME_PATH_POINT * norm(last - first)
        self.nodes, self.heights = [first, last], [0.0, self._rise(np.array([first, last]))]
        self.links: list[Link] = []
        self.minima, self._descended = [START], {START}
        self.is_gradient = True
        """Whether the Jacobian has been symmetric along every descent."""

    def most_promising(self, explored: set[int]) -> int | None:
        """The unexplored minimum with the least cost, if it could lie on a cheaper chain."""
        costs, _ = self._cheapest()
        worth = [
            each
            for each in self.minima
            if each not in {*explored, END} and 2 * self.heights[each] < costs[END]
        ]
        return min(worth, key=costs.__getitem__, default=None)

    def explore(self, minimum: int) -> None:
        """Look for ways between `minimum` and either end."""
        costs, _ = self._cheapest()
        if costs[minimum] < costs[END]:
            self._join(minimum, END)
        if minimum != START and not self._are_neighbours(START, minimum):
            self._join(START, minimum)

    def descend_from(self, saddle: int) -> None:
        """Link a node to the minima below it, if it is a saddle."""
        if saddle in self._descended:
            return
        self._descended.add(saddle)
        full, top = self.full, self.nodes[saddle]
        coarse = finest(full, full, [top, *self.nodes[:2]], PATH_ACCURACY, rescale=False)
        x = coarse.resample(top, full)
        root = newton_solve(coarse, x, SOLVED)
        for side in descents(coarse, x if root is None else root.x):
            bottom = newton_solve(coarse, side.states[-1], SOLVED)
            self.is_gradient &= is_gradient_along(coarse, side.states)
            if bottom is None:
                continue
            self._link(saddle, full.resample(np.vstack([side.states, bottom.x]), coarse))

    def chain(self) -> Chain | None:
        """The cheapest chain, each stretch of it moved so as to go on from the one before."""
        costs, arrivals = self._cheapest()
        if costs[END] == math.inf:
            return None
        node, stretches = END, list[Array]()
        while node != START:
            link = arrivals[node]
            is_climb = node == link.saddle
            stretches.insert(0, link.states[::-1] if is_climb else link.states)
            node = link.minimum if is_climb else link.saddle
        here, symmetry = self.nodes[START], self.full.symmetry
        for i, stretch in enumerate(stretches):
            shift = _shift(self.full, stretch[0], here, 2 * self.near)
            stretches[i] = stretch if shift is None else symmetry.shifted(stretch, shift)
            rest = newton_solve(self.full, stretches[i][-1], SOLVED)  # it came from a coarser grid
            here = stretches[i][-1] if rest is None else rest.x
            stretches[i] = np.vstack([stretches[i][:-1], here])
        # A pattern that has formed in another place moves to that of the end, which is free.
        shift = _shift(self.full, here, self.nodes[END], 2 * self.near)
        if shift is not None and shift.any():
            slide = [symmetry.shifted(here, share * shift) for share in np.linspace(0, 1, 33)[1:]]
            stretches[-1] = np.vstack([stretches[-1], slide])
        beyond = [each for each in self.links if each.saddle == END and each is not arrivals[END]]
        return Chain(stretches, Descent(beyond[0].states, True) if beyond else None)

    def _link(self, saddle: int, states: Array) -> None:
        drop = self._rise(states[::-1])
        minimum = self._node(states[-1], self.heights[saddle] - drop)
        if drop > 0 and minimum != saddle:
            self.links.append(Link(saddle, minimum, states, 2 * drop))
            self.minima += [] if minimum in self.minima else [minimum]

    def _cross_plateau(self, origin: int, route: Array) -> None:
        """Link `origin` to the end of its `route`, over a top too flat for a descent to leave.

        Distant interfaces hardly feel each other. The relaxed route then stands for the descents,
        if it climbs no more than to a steady state on it.
        """
        full, string = self.full, relaxed(self.full, route)
        rises = np.array([rise(full, string[i : i + 2]).value for i in range(len(string) - 1)])
        heights, climb = np.cumsum(rises), np.maximum(rises, 0).sum()
        plateau = string[1:][heights >= (1 - PATH_ACCURACY) * climb]
        if not len(plateau) or not is_gradient_along(full, string):
            return
        top = newton_solve(full, plateau[len(plateau) // 2], SOLVED)
        if top is None or newton_solve(full, string[-1], SOLVED, SAME_PATH_POINT) is None:
            return
        place = int(row_norms(string - top.x).argmin())
        height = self._rise(np.vstack([string[: place + 1], top.x]))
        if abs(height - climb) <= PATH_ACCURACY * climb:
            saddle = self._node(top.x, self.heights[origin] + height)
            self._link(saddle, np.vstack([top.x, string[:place][::-1]]))
            self._link(saddle, np.vstack([top.x, string[place + 1 :]]))

    def _join(self, one: int, other: int) -> None:
        """Find saddles on the routes between two nodes, and follow the low ones down."""
        full, first, last = self.full, self.nodes[one], self.nodes[other]
        # One pattern grows most easily within another if their waves are in step.
        enough = _least_distance(full, last, first) + self.near
        last = full.symmetry.shifted(last, _best_shift(full, last, first, enough))
        peaks, lowest, least = list[Peak](), np.empty(0), math.inf
        for route in routes(full, first, last, self.rng):
            check_time()
            slopes = climbs(full, route)
            if (climb := np.maximum(slopes, 0).sum()) < least:
                lowest, least = route, climb
            for top in 1 + np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0)):
                height = self.heights[one] + self._rise(route[: top + 1])
                peaks.append(Peak(route[top].copy(), height, norm(route[top + 1] - route[top])))
        for saddle in sorted(self._saddles_near(peaks), key=self.heights.__getitem__):
            if not 2 * self.heights[saddle] >= (1 - SAVING) * self._cheapest()[0][END]:
                self.descend_from(saddle)
        costs, _ = self._cheapest()
        if full.is_truncated and costs[one] + 2 * least < CLEARLY_LESS * costs[other]:
            self._cross_plateau(one, lowest)

    def _saddles_near(self, peaks: list[Peak]) -> list[int]:
        """The saddles that the GAD finds from the `peaks`, the lowest first."""
        full, found, has_searched = self.full, list[int](), False
        for peak in sorted(peaks, key=lambda each: each.height):
            report("steady states", len(self.nodes))
            if row_norms(np.array(self.nodes) - peak.x).min() < max(peak.spacing, self.near):
                continue
            steps = LATER_STEPS if has_searched or self.links else FIRST_STEPS
            has_searched = True
            with running():
                steady = Search(full, Settings(max_steps=steps), False).run(State(full, peak.x))
            if steady is not None:
                x = steady.point.on(full).x
                height = peak.height + rise(full, np.array([peak.x, x])).value
                found.append(self._node(x, height))
        return found

    def _node(self, x: Array, height: float) -> int:
        """The number of the node at `x` or at a translate of it, which is added if it is new."""
        for number, known in enumerate(self.nodes):
            if _shift(self.full, x, known, self.near) is not None:
                return number
        self.nodes.append(x)
        self.heights.append(height)
        return len(self.nodes) - 1

    def _rise(self, states: Array) -> float:
        return rise(self.full, evenly(states, WAY_SEGMENTS)).value

    def _are_neighbours(self, one: int, other: int) -> bool:
        above = [{each.saddle for each in self.links if each.minimum == m} for m in (one, other)]
        return bool(above[0] & above[1])

    def _cheapest(self) -> tuple[list[float], dict[int, Link]]:
        """The least cost of reaching each node, and the link by which that way arrives."""
        costs, arrivals = [0.0] + [math.inf] * (len(self.nodes) - 1), dict[int, Link]()
        queue = [(0.0, START)]
        while queue:
            cost, node = heapq.heappop(queue)
            moves = [(each.saddle, each.cost, each) for each in self.links if each.minimum == node]
            moves += [(each.minimum, 0.0, each) for each in self.links if each.saddle == node]
            for target, price, link in moves:
                if cost + price < costs[target]:
                    costs[target], arrivals[target] = cost + price, link
                    heapq.heappush(queue, (cost + price, target))
        return costs, arrivals


def _shift(full: Discretisation, x: Array, target: Array, near: float) -> Array | None:
    """A translation that takes `x` to within `near` of `target`, or None."""
    if _least_distance(full, x, target) > near:
        return None
    shift = _best_shift(full, x, target, near)
    return shift if norm(full.symmetry.shifted(x, shift) - target) <= near else None


def _best_shift(full: Discretisation, x: Array, target: Array, enough: float) -> Array:
    """The translation that takes `x` nearest to `target`, or near `enough`, by Gauss-Newton."""
    symmetry, rng = full.symmetry, np.random.default_rng(0)
    directions, best, least = symmetry.directions, np.zeros(len(symmetry.box)), norm(x - target)
    for guess in range(SHIFT_GUESSES if len(directions) else 0):
        if least <= enough:
            break
        check_time()
        spread = guess / SHIFT_GUESSES * max(symmetry.box)
        shift = spread * rng.uniform(-0.5, 0.5, len(directions)) @ directions
        for _ in range(SHIFT_STEPS):
            moved = symmetry.shifted(x, shift)
            slopes = np.array([symmetry.derivative(moved, each) for each in directions])
            shift = shift + np.linalg.lstsq(slopes.T, moved - target, rcond=1e-6)[0] @ directions
        if (distance := norm(symmetry.shifted(x, shift) - target)) < least:
            best, least = shift, distance
    return best


def _least_distance(full: Discretisation, x: Array, target: Array) -> float:
    """A distance under which no translation can bring two states."""
    ours, theirs = full.symmetry.invariants(np.array([x, target]))
    return norm(ours - theirs)
