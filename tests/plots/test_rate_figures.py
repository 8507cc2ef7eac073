import numpy as np

import phasegad as pg
from phasegad.results.trajectory import Trajectory

STATUS = "Rate 0.06643 ± 2 % from 12 runs. The time step 0.075 may add 1.9 %. It belongs to 8x8."


def test_each_transition_has_a_strip_under_the_whole_status():
    model = pg.AllenCahn(pg.Grid(8, 8))
    runs = [
        Trajectory(model, np.arange(n), np.linspace(-1, np.ones((8, 8)), n), None, np.ones(n))
        for n in (2, 9)
    ]
    figure = pg.plot(pg.Rate(model, -2.7, 0.02, 0.019, True, STATUS, {"temperature": 0.05}, runs))
    assert sum(bool(axes.images) for axes in figure.axes) == 2 + 6
    assert figure.get_suptitle().replace("\n", " ").endswith(f"T = 0.05 {STATUS}")


def test_the_components_of_a_function_are_numbered():
    system = pg.ODE(lambda x: -x)
    run = Trajectory(system, np.arange(3), np.ones((3, 2)), None, np.ones(3))
    [axes] = pg.plot(pg.Rate(system, -2.7, 0.02, 0, True, STATUS, {"temperature": 1}, [run])).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("component 0", "component 1")
