from types import SimpleNamespace

import numpy as np
import pytest

from phasegad.core.run import OutOfTime, running
from phasegad.linalg.davidson import davidson
from phasegad.linalg.definite import weakest_direction
from phasegad.linalg.gmres import gmres
from phasegad.linalg.lanczos import lanczos
from phasegad.linalg.lbfgs import lbfgs
from phasegad.linalg.newton import newton

ONES = np.ones(200)


def newton_on_a_double_root(apply):
    def linearize(x):
        apply(ONES)
        return SimpleNamespace(
            x=x,
            drift=x**2,
            relative_residual=x[0] ** 2,
            state_scale=10.0,
            jvp=lambda v: 2 * x * v,
            precondition=np.copy,
        )

    return newton(linearize, linearize(np.ones(1)), 1e-20, 1e-20)


SOLVERS = {
    "gmres": lambda apply: gmres(apply, np.copy, ONES, 1e-12),
    "lanczos": lambda apply: lanczos(apply, ONES, 50),
    "definite": lambda apply: weakest_direction(apply, np.copy, ONES),
    "lbfgs": lambda apply: lbfgs(
        lambda x: (x @ (y := apply(x)) / 2 - x.sum(), y - 1), 200, 1, 50, 0
    ),
    "davidson": lambda apply: davidson(
        apply, lambda rows, _: rows, np.empty((0, 200)), ONES[None], lambda _: 1, lambda _: 1e-9
    ),
    "newton": newton_on_a_double_root,
}


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_stops_within_one_evaluation_of_the_deadline(name, fake_clock):
    def takes_a_second(v):
        fake_clock.now += 1
        return np.arange(1, 201) * v

    with running(4.5), pytest.raises(OutOfTime):
        SOLVERS[name](takes_a_second)
    assert fake_clock.now == 5
