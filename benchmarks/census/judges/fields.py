"""Dense collocation on a small box, to judge the steady states and motion of any field equation.

An equation is a NumPy function `drift` of an array whose last axes are (y, x), or (field, y, x).
It must take stacks of complex states, from which its Jacobian follows by complex steps.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp
from scipy.linalg import null_space

from benchmarks.census.judges import falling_real_parts, jacobian_of, judge_spectrum, require


class Axis:
    """Points, weights and derivative matrices: Fourier's, or Gauss-Lobatto's between walls."""

    def __init__(self, n, length, has_walls):
        self.has_walls, self.wall_delta = has_walls, np.zeros(n)
        if has_walls:
            last = legendre.Legendre.basis(n - 1)
            nodes = np.concatenate([[-1], last.deriv().roots().real, [1]])
            self.points = length * (1 + nodes) / 2
            self.weights = length / (n * (n - 1) * last(nodes) ** 2)
            slopes = legendre.legval(nodes, legendre.legder(np.eye(n))).T
            self.first = 2 / length * slopes @ np.linalg.inv(legendre.legvander(nodes, n - 1))
            self.second = -(self.first.T * self.weights) @ self.first / self.weights[:, None]
            self.wall_delta[[0, -1]] = 1 / self.weights[[0, -1]]
        else:
            self.points, self.weights = length * np.arange(n) / n, np.full(n, length / n)
            k, modes = 2 * np.pi * np.fft.fftfreq(n, length / n), np.fft.fft(np.eye(n))
            self.first = np.fft.ifft(1j * k * modes).real.T
            self.second = np.fft.ifft(-(k**2) * modes).real.T


class Box:
    """A box of one or two axes. A wall energy w(φ) adds −`wall_delta` w′(φ) to −δE/δφ."""

    def __init__(self, *n, length=1.0, walls=""):
        self.n, self.length, self.walls, self.shape = n, length, walls, n[::-1]
        self.axes = [Axis(size, length, "xy"[i] in walls) for i, size in enumerate(n)]
        self.x = self.axes[0].points
        self.weights, self.wall_delta = self.axes[0].weights, self.axes[0].wall_delta
        if len(n) == 2:
            across = self.axes[1]
            self.y = across.points[:, None]
            self.weights = self.weights * across.weights[:, None]
            self.wall_delta = self.wall_delta + across.wall_delta[:, None]

    def __str__(self):
        return f"{self.n} points, L = {self.length:.3g}, walls {self.walls!r}"

    def derivative(self, values, axis):
        return _along(self.axes[axis].first, values, axis)

    def lap(self, values):
        return sum(_along(each.second, values, axis) for axis, each in enumerate(self.axes))

    def average(self, values):
        axes = tuple(range(-len(self.n), 0))
        return np.sum(values * self.weights, axes, keepdims=True) / self.weights.sum()

    def advection(self, flow, values):
        """u·∇f, for a named flow."""
        if flow == "none":
            return 0
        along, across = self.derivative(values, 0), self.derivative(values, 1)
        if flow == "couette":
            return (self.y - self.length / 2) * along
        shear = np.sin(2 * np.pi * self.y / self.length) * along
        return shear + (flow == "cellular") * np.sin(2 * np.pi * self.x / self.length) * across


def held_on_walls(box, drift, values):
    """The same drift inside the box. On its walls, the field relaxes quickly to `values`."""
    return lambda u: np.where(box.wall_delta > 0, 100 * (values - u), drift(u))


def judge_steady(saddle, box, drift, index, means=None, size=1.0, rate=1.0):
    """Judge a steady or travelling state, where fields are of `size` and change at `rate`.

    `means` maps the number of each conserved field to its mean.
    """
    state = np.asarray(saddle.state)

    def in_frame(u):
        return drift(u) + sum(v * box.derivative(u, i) for i, v in enumerate(saddle.velocity))

    jacobian = jacobian_of(in_frame, state)
    # A slightly damped Newton correction measures the distance to a root, however stiff the terms.
    damped = 0.01 * rate * np.eye(state.size) - jacobian
    distance = abs(np.linalg.solve(damped, in_frame(state).ravel())).max() / size
    require(distance < 1e-6, f"a Newton step moves the state by {distance:.2g}")

    translations = []
    for axis in range(len(box.n)):
        shifted = np.roll(state, 1, axis=-1 - axis)
        change = np.linalg.solve(damped, in_frame(shifted).ravel())
        if not box.axes[axis].has_walls and abs(change).max() < 2e-6 * size:
            translations.append(box.derivative(state, axis).ravel() * box.length / size)
        else:
            speed = abs(saddle.velocity[axis]) / (rate * box.length)
            require(speed < 1e-8, f"it travels along axis {axis}, which is no symmetry")
    _, lengths, rows = np.linalg.svd(np.reshape(translations, (-1, state.size)), False)
    translations = rows[lengths > 1e-4 * np.sqrt(state.size)]

    sums = []
    for field, mean in (means or {}).items():
        weights = np.zeros(state.shape)
        weights.reshape(-1, *box.shape)[field] = box.weights / box.weights.sum()
        require(abs(np.sum(weights * state) - mean) < 1e-9 * size, "the mean has changed")
        sums.append(weights.ravel())

    if set_aside := [*translations, *sums]:
        rest = null_space(np.array(set_aside))
        values = falling_real_parts(rest.T @ jacobian @ rest)
    else:
        values = falling_real_parts(jacobian)
    # The grid pins a pattern a little, and so blurs the eigenvalues near zero.
    pinning = sum(abs(each @ jacobian @ each) for each in translations)
    error = 1e-8 * rate + 1e-15 * abs(jacobian).max() + 10 * pinning
    values = np.sort(np.concatenate([values, np.zeros(len(translations))]))[::-1]
    judge_spectrum(saddle, index, values, error)


def motion(drift, start, times, tolerance=1e-8):
    """The states at `times`, by SciPy's implicit BDF method."""
    solution = solve_ivp(
        lambda _, u: drift(u.reshape(start.shape)).ravel(),
        (0, times[-1]),
        start.ravel(),
        "BDF",
        times,
        jac=lambda _, u: jacobian_of(drift, u.reshape(start.shape)),
        rtol=tolerance,
        atol=tolerance,
    )
    return solution.y.T.reshape(len(times), *start.shape)


def is_bistable(drift, first, second):
    """Whether two starts come to rest in different states, between which a saddle must lie."""
    one, other = (motion(drift, start, [500.0], 1e-4)[0] for start in (first, second))
    return bool(abs(one - other).max() > 0.5)


def _along(matrix, values, axis):
    return values @ matrix.T if axis == 0 else matrix @ values
