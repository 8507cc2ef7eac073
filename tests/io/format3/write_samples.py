"""Write the samples of format 3. Once a release has this format, never run it again."""

from pathlib import Path

import phasegad as pg

FOLDER = Path(__file__).parent


def samples():
    model = pg.AllenCahn(pg.Grid(32, 4), kappa=0.02, gamma=0.01)
    pair = pg.PDE(pg.Grid(8), {"ending": "lap(ending) + ending - ending^3", "v": "lap(v) - v"})
    well = pg.ODE({"x": "a + x - x^3", "y": "-b*y"}, parameters={"a": 0, "b": 1})
    cusp = pg.ODE({"x": "a + b*x - x^3"}, parameters={"a": 0, "b": 1})
    hopf = pg.ODE(
        {"x": "p*x - y - x*(x^2 + y^2)", "y": "x + p*y - y*(x^2 + y^2)"}, parameters={"p": -0.1}
    )
    branch = pg.follow_branch(pg.find_saddle(cusp, [0.1]), "a", 0.5, max_folds=1)
    return {
        "coarse": pg.find_saddle(model, "0.1"),  # so that a sample has a warning
        "field_named_ending": pg.find_saddle(pair, "0.1"),
        "sweep": pg.sweep(well, ["a", "b"], [[0, 0.1], [1, 2]], [0.1, 0]),
        "branch": branch,
        "curve": pg.follow_bifurcation(branch, 0, "b", 1.1),
        "orbit_branch": pg.follow_branch(pg.find_saddle(hopf, [0, 0], 0), "p", 0.1, orbits=True),
        "orbit": pg.find_orbit(hopf.with_parameters(p=1), [1, 0], period=6),
        "viscosity": pg.find_saddle(
            pg.AllenCahn(pg.Grid(24, 16), kappa=0.02, gamma=0.03, viscosity=0.5), "stripe-x"
        ),
        "landscape": pg.explore_landscape(well, [0, 0]),
        "evolved": pg.evolve(model, "0.1", 1, samples=3),
        "path": pg.minimum_action_path(well, [-1, 0], [0, 0]),
        "path_sweep": pg.sweep_paths(well, "a", [0, 0.1], [-1, 0], [0, 0], images=9),
        "rate": pg.transition_rate(well, [-1, 0], [1, 0], 0.02, method="kramers"),
    }


if __name__ == "__main__":
    for name, result in samples().items():
        pg.save(result, FOLDER / f"{name}.nc")
