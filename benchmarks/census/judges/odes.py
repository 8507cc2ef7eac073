"""Judges of small ODEs, and a change of variables that hides one in a large, stiff ODE."""

import numpy as np

from benchmarks.census.judges import falling_real_parts, jacobian_of, judge_spectrum, require


def judge_root(saddle, drift, index, units=1.0, time=1.0):
    """Judge a root of `drift`, which is in natural units: its state is `saddle.state / units`."""
    x = saddle.state / units
    steps = 1e-6 * np.eye(x.size)
    jacobian = np.array([np.subtract(drift(x + e), drift(x - e)) for e in steps]).T / 2e-6
    size, residual = abs(jacobian).max(), abs(np.array(drift(x))).max()
    require(residual < 1e-8 * size, f"the drift is {residual:.2g}")
    judge_spectrum(saddle, index, falling_real_parts(jacobian) / time, 1e-6 * size / time)


class Disguise:
    """The small system z′ = core(z), with fast variables w′ = −k w, seen in other coordinates.

    The state is x = units · Q ((z, w + bend z₀²) + offset), with a rotation Q, and time is in units
    of `time`. So every root, eigenvalue, orbit and trajectory is known from those of the core.
    `core` takes z along the last axis of an array, and its parameters by name.
    """

    def __init__(self, core, fast_rates, rotation, bend=0.0, offset=0.0, units=1.0, time=1.0):
        self.core, self.fast_rates, self.rotation = core, fast_rates, rotation
        self.bend, self.offset, self.time = bend, offset, time
        self.units = np.broadcast_to(units, len(rotation))
        self.slow = len(rotation) - len(fast_rates)
        # Rounding in the fast terms limits how well anyone can know the slow ones.
        self.accuracy = 1e-6 + 1e-14 * max(fast_rates, default=0)

    def __str__(self):
        return (
            f"{len(self.rotation)} components, rates to {max(self.fast_rates, default=1):.1g}, "
            f"bend {self.bend:.2g}, offset {self.offset:.2g}, "
            f"units {self.units.min():.1g} to {self.units.max():.1g}, time {self.time:.1g}"
        )

    def state(self, z, w=0.0):
        fast = np.zeros(len(self.fast_rates)) + w + self.bend * z[0] ** 2
        return self.units * (self.rotation @ (np.concatenate([z, fast]) + self.offset))

    def unmasked(self, x):
        """The z and w of a state, or of a stack of states."""
        return self._split(self._unrotated(x))

    def drift(self, x, **parameters):
        rate = self._rate(self._unrotated(x), parameters)
        return self.units * (self.rotation @ rate) / self.time

    def jacobian(self, x, **parameters):
        inner = jacobian_of(lambda y: self._rate(y, parameters), self._unrotated(x))
        rotated = self.rotation @ inner @ self.rotation.T
        return self.units[:, None] * rotated / self.units / self.time

    def judge(self, saddle, index=None, **parameters):
        """Judge a steady state. With no `index` it may be a bifurcation point."""
        z, w = self.unmasked(saddle.state)
        residual = max(abs(self.core(z, **parameters)).max(), abs(w).max(initial=0))
        require(residual <= self.accuracy, f"no root is at z = {z}: it is off by {residual:.2g}")
        slow = falling_real_parts(jacobian_of(lambda z: self.core(z, **parameters), z))
        values = np.sort(np.concatenate([slow, -self.fast_rates]))[::-1]
        judge_spectrum(saddle, index, values / self.time, 10 * self.accuracy / self.time)

    def _unrotated(self, x):
        return (x / self.units) @ self.rotation - self.offset

    def _split(self, y):
        return y[..., : self.slow], y[..., self.slow :] - self.bend * y[..., :1] ** 2

    def _rate(self, y, parameters):
        z, w = self._split(y)
        slow = self.core(z, **parameters)
        fast = 2 * self.bend * z[..., :1] * slow[..., :1] - self.fast_rates * w
        return np.concatenate([slow, fast], axis=-1)
