"""`evolve` against other packages, at equal accuracy. They are in the extra `benchmark`."""

from importlib.util import find_spec

import numpy as np

import phasegad as pg
from benchmarks.measure import best_of, report

KAPPA, DURATION, ACCURACY = 0.002, 4.0, 1e-6
START = "0.3*sin(2*pi*x) + 0.2*cos(2*pi*(x + 2*y)) + 0.1*sin(2*pi*(3*x - y))"


def _ours(n, derivatives):
    """Our task, the start, and a solution that is a thousand times as accurate."""
    model = pg.AllenCahn(pg.Grid(n, n, derivatives=derivatives), KAPPA, flow="none")
    start, exact = pg.evolve(model, START, DURATION, samples=2, accuracy=ACCURACY / 1000).states

    def task():
        return pg.evolve(model, START, DURATION, samples=2).states[-1]

    assert _error(task(), exact) < ACCURACY
    return task, start, exact


def _error(state, exact):
    return np.sqrt(np.mean((np.asarray(state) - exact) ** 2))


def _exponax(start, exact):
    """Its fourth-order stepper in float64, compiled, with the fewest steps that are accurate."""
    import exponax
    import jax

    jax.config.update("jax_enable_x64", True)
    state = jax.numpy.asarray(start[None])
    for steps in (8, 12, 16, 24, 32, 48, 64, 96, 128):
        stepper = exponax.stepper.reaction.AllenCahn(
            2,
            1.0,
            len(start),
            DURATION / steps,
            diffusivity=KAPPA,
            order=4,
            dealiasing_fraction=1.0,
        )
        run = jax.jit(exponax.repeat(stepper, steps))
        if _error(run(state)[0], exact) < ACCURACY:
            return lambda: run(state).block_until_ready()
    raise AssertionError("Exponax did not reach the accuracy.")


def _py_pde(start, exact):
    """Its adaptive Runge-Kutta stepper, compiled. The exact solution has its finite differences."""
    import pde

    field = pde.ScalarField(pde.CartesianGrid([(0, 1)] * 2, len(start), periodic=True), start)
    solver = pde.solvers.RungeKuttaSolver(
        pde.AllenCahnPDE(KAPPA), adaptive=True, tolerance=ACCURACY
    )
    stepper = solver.make_stepper(field, 1e-4)
    stepper(field.copy(), 0.0, 1e-3)

    def task():
        state = field.copy()
        stepper(state, 0.0, DURATION)
        assert _error(state.data, exact) < ACCURACY

    return task


def evolution():
    """Allen-Cahn from a smooth start to t = 4, with an rms error under 1e-6."""
    peers = (("exponax", "spectral", _exponax, 1, 3), ("pde", "fd2", _py_pde, 10, 1))
    for name, derivatives, prepare, least, rounds in peers:
        for n in (128, 512) if find_spec(name) else ():
            task, start, exact = _ours(n, derivatives)
            ours, theirs = best_of(3, task), best_of(rounds, prepare(start, exact))
            report(f"evolve, {n}², {derivatives}", 1000 * ours, "ms")
            report(f"  times faster than {name}", theirs / ours, at_least=least)
