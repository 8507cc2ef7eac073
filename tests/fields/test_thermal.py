import numpy as np
import pytest

import phasegad as pg

WELL = "0.5*dx(phi)^2 + (1 - phi^2)^2/4"
TWO_WELLS = "0.5*dot(grad(u), grad(u)) + (1 - u^2)^2/4 + 0.3*dot(grad(v), grad(v)) + (v - u/2)^2"
CONSERVED = "div((1 - 0.9*phi^2)*grad(dE(phi)))"


def nucleation(equation=CONSERVED, n=64, **options):
    return pg.PDE(pg.Grid(n, length=32), {"phi": equation}, energy=WELL, mean=-0.7, **options)


def short_box(equation, n=8, **options):
    """So short that the transition is uniform, over a barrier of 1/2."""
    return pg.PDE(pg.Grid(n, length=2), {"phi": equation}, energy=WELL, **options)


def pair(u, v, grid=None, **options):
    grid = grid or pg.Grid(8, length=2)
    return pg.PDE(grid, {"u": u, "v": v}, energy=TWO_WELLS, noise="thermal", **options)


def random_model(kind, seed):
    """A model with a random mobility, and the two ends of a transition."""
    a, b, c = np.random.default_rng(seed).uniform([0.3, -0.6, 0.1], [3, 0.6, 0.4]).round(3)
    mobility = f"{a}*exp({b}*phi)*(1 + {c}*cos(2*pi*x/Lx))"
    if kind == "constant":
        return short_box(f"-{a}*dE(phi)", noise="thermal"), "minus", "zero"
    if kind == "local":
        return short_box(f"-{mobility}*dE(phi)", noise="thermal"), "minus", "zero"
    if kind == "pair":
        model = pair(f"-{a}*exp({b}*v)*dE(u) - {c}*dE(v)", f"-{c}*dE(u) - (2 + u^2)*dE(v)")
        return model, {"u": "-1", "v": "-0.5"}, {"u": "0", "v": "0"}
    grid = pg.Grid(16, length=12, walls="x")
    equations = {"phi": f"div({mobility}*grad(dE(phi)))"}
    walls = {"energy": WELL, "wall_energy": "0.02*phi^2", "mean": -0.62}
    return pg.PDE(grid, equations, noise="thermal", **walls), "-0.62", "nucleus"


def twice_the_rise(path):
    return 2 * (path.energies[path.end_image] - path.energies[0])


def test_thermal_noise_gives_twice_the_barrier_and_white_noise_says_that_it_does_not():
    path = pg.minimum_action_path(nucleation(noise="thermal"), "-0.7", "nucleus")
    assert path.converged and path.action == pytest.approx(0.28446, abs=1e-5)
    assert path.actions[: path.end_image] == pytest.approx(
        2 * (path.energies[: path.end_image] - path.energies[0]), abs=1e-4
    )
    assert "thermal" not in path.status
    white = pg.minimum_action_path(short_box("-3*dE(phi)"), "minus", "zero")
    assert white.action == pytest.approx(3) and 'noise="thermal"' in white.status
    assert "thermal" not in pg.minimum_action_path(short_box("-dE(phi)"), "minus", "zero").status


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["constant", "local", "pair", "walls"])
def test_a_descent_costs_twice_the_barrier_for_any_mobility(kind, seed):
    path = pg.minimum_action_path(*random_model(kind, seed))
    assert path.converged and path.action == pytest.approx(twice_the_rise(path), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["constant", "local", "pair", "walls"])
def test_the_minimised_action_is_twice_the_barrier_too(kind):
    model, start, end = random_model(kind, seed=2)
    descent = pg.minimum_action_path(model, start, end)
    middle = (descent.states[0] + descent.states[descent.end_image]) / 2
    path = pg.minimum_action_path(model, start, end, first_path=[middle])
    assert path.converged and path.action == pytest.approx(twice_the_rise(descent), rel=2e-4)


@pytest.mark.parametrize("walls", ["", "y"])
def test_the_whitening_turns_the_drift_into_the_slope_of_the_energy(walls):
    """b = −A∇E, so ⟨Wb, Wv⟩ = −∇E·v. The gradient of |Wv|² is checked by differences too."""
    cross = "0.2*u*grad(dE({}))"
    u = f"div((2 + sin(v))*grad(dE(u)) + {cross.format('v')})"
    v = f"div({cross.format('u')} + exp(u)*grad(dE(v))) - 0.01*lap(lap(dE(v)))"
    full = pair(u, v, pg.Grid(8, 10, length=(3, 2), walls=walls), mean=0.1).discretise()
    rng = np.random.default_rng(0)
    x, step, change = (np.array([full.space.noise(rng) for _ in range(2)]) / 4 for _ in range(3))
    whitening, h = full.whitening(x), 1e-5
    white = whitening.apply(step)
    slopes = [
        (full.energy(y + h * s) - full.energy(y - h * s)) / (2 * h)
        for y, s in zip(x, step, strict=True)
    ]
    assert np.vecdot(whitening.transposed(white), -full.drifts(x)) == pytest.approx(
        slopes, rel=1e-7
    )
    above, below = (full.whitening(x + t * change).apply(step) ** 2 for t in (h, -h))
    slope = 2 * np.vdot(whitening.gradient(white, step), change)
    assert slope == pytest.approx((above - below).sum() / (2 * h), rel=1e-5)


@pytest.mark.slow
def test_a_force_beside_the_energy_is_not_taken_for_equilibrium():
    model = short_box("-(2 + phi)*(dE(phi) - 0.1)", noise="thermal")
    path = pg.minimum_action_path(
        model, *(np.full(8, x) for x in sorted(np.roots([1, 0, -1, -0.1]))[:2])
    )
    work = 0.1 * 2 * (path.states[path.end_image].mean() - path.states[0].mean())
    assert path.action == pytest.approx(twice_the_rise(path) - 2 * work, rel=2e-4)


@pytest.mark.parametrize(("mobility", "at_saddle"), [("2.5", 2.5), ("(0.4 + phi^2)*exp(phi)", 0.4)])
def test_kramers_formula_has_the_mobility_at_the_saddle(mobility, at_saddle):
    model = short_box(f"-{mobility}*dE(phi)", noise="thermal")
    rate = pg.transition_rate(model, "minus", "zero", 0.02, method="kramers")
    k2 = (np.pi * np.arange(-3, 5)) ** 2
    exact = at_saddle / (2 * np.pi) * np.sqrt(np.prod((k2 + 2) / abs(k2 - 1))) * np.exp(-0.5 / 0.02)
    assert rate.converged and rate.rate == pytest.approx(exact, rel=1e-6, abs=0)


def test_the_rate_of_a_conserved_nucleus_goes_with_its_growth():
    ratios = []
    for model in (nucleation(n=63, noise="thermal"), nucleation("lap(dE(phi))", n=63)):
        saddle = pg.find_saddle(model, "nucleus")
        rate = pg.transition_rate(model, "-0.7", saddle, 0.002, method="kramers")
        ratios.append(rate.rate / saddle.eigenvalues[0].real)
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-4, abs=0)


def test_a_rate_with_white_noise_names_the_option():
    rate = pg.transition_rate(short_box("-2*dE(phi)"), "minus", "zero", 0.04, method="kramers")
    assert 'noise="thermal"' in rate.status
    with pytest.raises(pg.InputError, match='noise="thermal"'):
        pg.transition_rate(short_box("-(2 + dx(phi))*dE(phi)"), "minus", "zero", 0.04, "kramers")


def test_only_white_thermal_noise_is_sampled():
    runs = [
        pg.evolve(short_box("-dE(phi)", noise=noise), "minus", 1, temperature=0.01)
        for noise in (None, "thermal")
    ]
    assert np.array_equal(runs[0].states, runs[1].states)
    model = nucleation(noise="thermal")
    assert pg.evolve(model, "-0.7", 1).complete
    with pytest.raises(pg.InputError, match="cannot sample"):
        pg.evolve(model, "-0.7", 1, temperature=0.01)
    with pytest.raises(pg.InputError, match="cannot sample"):
        pg.transition_rate(model, "-0.7", "nucleus", 0.01)


@pytest.mark.parametrize(
    ("u", "v", "cause"),
    [
        ("-dE(u)^3", "-dE(v)", "linear in dE"),
        ("-dE(u)", "-tanh(dE(v))", "equations.v is not"),
        ("-dE(u)", "u - v", "has none"),
        ("-dE(u) - 0.1*dE(v)", "-dE(v)", "symmetric"),
        ("-dE(u) + (2 + u)*lap(dE(u))", "-dE(v)", "symmetric"),
        ("-dE(u) - 2*dE(v)", "-2*dE(u) - dE(v)", "positive"),
        ("dE(v) - dE(u)", "dE(u) - dE(v)", "positive"),
        ("lap(dE(u)) - u", "-dE(v)", "positive"),
    ],
)
def test_equations_without_a_mobility_are_refused(u, v, cause):
    with pytest.raises(pg.InputError, match=cause):
        pair(u, v)


def test_a_mobility_that_turns_negative_is_refused_by_a_path():
    model = pair("-dE(u) - 2*u*dE(v)", "-2*u*dE(u) - dE(v)")
    with pytest.raises(pg.InputError, match="positive"):
        pg.minimum_action_path(model, np.outer([-1, -0.5], np.ones(8)), np.zeros((2, 8)))


def test_the_noise_is_kept_in_studies_and_files(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        f'[model]\nkind = "pde"\nnoise = "thermal"\nenergy = "{WELL}"\n'
        'equations.phi = "-3*dE(phi)"\n[grid]\nn = [8]\nlength = 2'
    )
    pg.save(pg.minimum_action_path(pg.read_study(study).model, "minus", "zero"), tmp_path / "a.nc")
    model = pg.load(tmp_path / "a.nc").system
    assert pg.minimum_action_path(model, "minus", "zero").action == pytest.approx(1)
    named = pg.read_study(n=[8], noise="thermal").model
    pg.save(pg.find_saddle(named, "minus", 0), tmp_path / "b.nc")
    assert pg.load(tmp_path / "b.nc").system.noise == "thermal"
    with pytest.raises(pg.InputError, match='noise must be "thermal"'):
        pg.AllenCahn(pg.Grid(8), noise=0.1)


def test_a_parameter_may_still_be_called_noise():
    class Own(pg.AllenCahn):
        defaults = {"kappa": 0.01, "noise": 1.0}  # noqa: RUF012

    assert Own(pg.Grid(8), noise=0.5).noise == 0.5
    assert short_box("-noise*dE(phi)", parameters={"noise": 2}, noise="thermal").noise == 2
