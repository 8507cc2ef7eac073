"""`SlowFast`: a slow variable that is driven by a fast stochastic one.

As the fast time scale ε tends to 0, the slow variable follows the averaged drift
F(x) = ∫ f(x, y) ρ(x, y) dy, where ρ is the invariant density of the fast process at fixed x.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, real_array
from phasegad.core.errors import InputError
from phasegad.core.values import Immutable

Field = Callable[[Array, Array], ArrayLike]


class SlowFast(Immutable):
    """The system ẋ = f(x, y), dy = b(x, y)/ε dt + σ(x, y)/√ε dW, in Itô's sense.

    As ε → 0, x follows the average F(x) of f over the fast process's invariant density ρ(x, y).
    Each function takes one x and many copies of y, as the rows of an array, and returns a row for
    each copy.

    Parameters
    ----------
    slow : callable
        The slow drift f(x, y).
    fast : callable
        The fast drift b(x, y).
    noise : float, array_like or callable
        The σ of one independent noise in each component of y: a number, one for each component,
        or a function like `fast`.
    fast_start : array_like
        A value of y, from which the fast process starts.
    score : callable, optional
        The function ∇ₓ log ρ(x, y), shaped like `slow`. A term in x alone can be left out.

    Returns
    -------
    SlowFast
        An immutable system for `run_multiscale_gad`.

    Examples
    --------
    Here y has the mean x, so F(x) = x − x³, whose saddle is 0.

    >>> import phasegad as pg
    >>> system = pg.SlowFast(lambda x, y: y - x**3, lambda x, y: x - y, noise=0.3, fast_start=[0])
    >>> saddle = pg.run_multiscale_gad(system, [0.3], standard_error=0.02, replicas=128)
    >>> saddle.index, bool(abs(saddle.state[0]) < 0.06)
    (1, True)
    """

    slow: Field
    fast: Field
    noise: Array | Field
    fast_start: Array
    score: Field | None

    def __init__(
        self,
        slow: Field,
        fast: Field,
        noise: ArrayLike | Field,
        fast_start: ArrayLike,
        score: Field | None = None,
    ) -> None:
        if not (callable(slow) and callable(fast) and (score is None or callable(score))):
            raise InputError("slow, fast and score must be functions of (x, y).")
        y = np.array(real_array("fast_start", fast_start), ndmin=1)
        if y.ndim != 1:
            raise InputError(f"fast_start must be a list of numbers, not of shape {y.shape}.")
        if not callable(noise):
            noise = real_array("noise", noise).copy()
            if noise.shape not in ((), y.shape):
                raise InputError(f"noise must be one number, or {y.size}, like fast_start.")
        self._set(slow=slow, fast=fast, noise=noise, fast_start=y, score=score)

    def check(self, x: Array) -> None:
        """Raise `InputError` if a function is of the wrong shape or not finite at the start."""
        copies = x.size + self.fast_start.size + 1  # unlike either, to expose a transposed result
        y = np.tile(self.fast_start, (copies, 1))
        like_x = (copies, x.size)
        shapes = {"slow": like_x, "score": like_x, "fast": y.shape, "noise": y.shape}
        for name, shape in shapes.items():
            if callable(function := getattr(self, name)):
                values = real_array(f"What {name} returned at the start", function(x, y))
                if not (_broadcasts(values, shape) if name == "noise" else values.shape == shape):
                    raise InputError(
                        f"{name} returned the wrong shape: {values.shape}, not {shape}, for y of "
                        f"shape {y.shape}. It must return a row for each row of y."
                    )


def _broadcasts(values: Array, shape: tuple[int, ...]) -> bool:
    """Whether `values` broadcast to `shape`."""
    sizes = zip(values.shape[::-1], shape[::-1], strict=False)
    return values.ndim <= len(shape) and all(size in (1, wanted) for size, wanted in sizes)
