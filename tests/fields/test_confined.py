"""Models confined by a `symmetry`, against dense matrices and against the same models without."""

import pickle

import numpy as np
import pytest
from scipy.linalg import null_space

import phasegad as pg
from phasegad.fields.confined import ConfinedDiscretisation, ConfinedLinearization
from phasegad.fields.discretisation import FieldDiscretisation
from phasegad.fields.linearization import FieldLinearization
from phasegad.systems.base import Discretisation
from phasegad.systems.linearization import Linearization

TWISTED = ["-x, -y", "x + 1/2, y, -phi"]
TILTED = "(1 - phi^2)^2/4 - 0.15*phi"
NOTE = "among the states with the symmetry"


def mirror(a, axis=-1):
    """The reflection of a periodic axis about the middle of the box."""
    return np.roll(np.flip(a, axis), 1, axis)


def slide(a, parts, axis=-1):
    return np.roll(a, a.shape[axis] // parts, axis)


def swap(a):
    return a.swapaxes(-1, -2)


def invariant_fields(shape, maps):
    """Columns that span the arrays which all `maps` leave unchanged."""
    units = np.eye(np.prod(shape))
    changes = [each(units.reshape(-1, *shape)).reshape(units.shape) - units for each in maps]
    sizes, vectors = np.linalg.eigh(sum(each @ each.T for each in changes))
    return vectors[:, sizes < 1e-9]


# fmt: off
GROUPS = [
    (pg.Grid(9), "-x", [mirror]),
    (pg.Grid(8), "-x, -phi", [lambda a: -mirror(a)]),
    (pg.Grid(12), "1/3 - x", [lambda a: slide(mirror(a), 3)]),
    (pg.Grid(7, walls="x"), "-x, -phi", [lambda a: -a[..., ::-1]]),
    (pg.Grid(6, 6), "y, x", [swap]),
    (pg.Grid(6, 6), "-y, x, -phi", [lambda a: -swap(mirror(a))]),
    (pg.Grid(6, 6), ["x + 1/3, y + 1/3", "y, x"], [lambda a: slide(slide(a, 3), 3, -2), swap]),
    (pg.Grid(8, 5), TWISTED, [lambda a: mirror(mirror(a), -2), lambda a: -slide(a, 2)]),
    (pg.Grid(8, 6, walls="y"), "x + 1/4, -y", [lambda a: slide(a, 4)[..., ::-1, :]]),
    (pg.Grid(5, 6, walls="x"), "-x, y + 0.5", [lambda a: slide(a, 2, -2)[..., ::-1]]),
    (pg.Grid(5, 5, walls="xy"), "-y, x", [lambda a: swap(a[..., ::-1])]),
    (pg.Grid(4, 4, 4), "y, z, x", [lambda a: np.moveaxis(a, -1, -3)]),
    (pg.Grid(4, 5, 4, walls="y"), "z, -y, x", [lambda a: a.swapaxes(-1, -3)[..., ::-1, :]]),
]
# fmt: on


@pytest.mark.parametrize(("grid", "symmetry", "maps"), GROUPS)
@pytest.mark.parametrize("kind", [pg.AllenCahn, pg.CahnHilliard])
def test_the_coordinates_are_an_orthonormal_basis_of_the_invariant_fields(
    kind, grid, symmetry, maps
):
    model = kind(grid, flow="none", symmetry=symmetry)
    space, expected = model.discretise().space, invariant_fields(grid.shape, maps)
    has_mean = kind is pg.CahnHilliard and "phi" not in str(symmetry)
    assert space.dimension == expected.shape[1] - has_mean
    fields = np.array([space.decode(each) for each in np.eye(space.dimension)])
    for each in maps:
        assert each(fields) == pytest.approx(fields, abs=1e-12 * abs(fields).max())
    vectors = np.array([space.whole.encode(each) for each in fields])
    assert vectors @ vectors.T == pytest.approx(np.eye(len(fields)), abs=1e-12)


def test_modes_between_walls_are_even_or_odd_on_a_fine_grid():
    space = pg.AllenCahn(pg.Grid(200, walls="x"), symmetry="-x").discretise().space
    field = space.decode(np.ones(space.dimension))
    assert field == pytest.approx(field[::-1], abs=1e-10)


PAIR = {"u": "0.01*lap(u) + u - u^3 - 0.01*dx(v)", "v": "0.02*lap(v) - v + 0.01*dx(u)"}
FIRM = {"wall_energy": "1e4*(phi + 1)^2/2"}
# fmt: off
SPECTRA = {
    "twisted": (
        pg.AllenCahn, pg.Grid(24, 24), {"gamma": 0.035}, TWISTED, "stripe-x", 0,
        [lambda a: mirror(mirror(a), -2), lambda a: -slide(a, 2)],
    ),
    "diagonal": (
        pg.AllenCahn, pg.Grid(24, 24), {"potential": TILTED, "kappa": 0.006},
        ["y, x", "-x, -y"], "nucleus", 1, [swap, lambda a: mirror(mirror(a), -2)],
    ),
    "conserved": (
        pg.CahnHilliard, pg.Grid(20, 20, length=16, walls="y"),
        {"kappa": 1, "mean": -0.6, "gamma": 0.02}, "-x, -y", "nucleus", 1,
        [lambda a: mirror(a)[..., ::-1, :]],
    ),
    "firm": (
        pg.AllenCahn, pg.Grid(48, walls="x"), FIRM | {"potential": TILTED, "kappa": 0.004},
        "-x", "nucleus", 1, [lambda a: a[..., ::-1]],
    ),
    "two fields": (
        pg.PDE, pg.Grid(96), {"equations": PAIR}, "-x, -v", {"u": "stripe-x", "v": "zero"}, 1,
        [lambda a: mirror(a) * [[1], [-1]]],
    ),
}
# fmt: on


@pytest.mark.filterwarnings("ignore::phasegad.ResolutionWarning")
@pytest.mark.parametrize("name", SPECTRA)
def test_the_spectrum_is_that_of_the_dense_jacobian_on_the_subspace(name):
    kind, grid, options, symmetry, start, index, maps = SPECTRA[name]
    saddle = pg.find_saddle(kind(grid, symmetry=symmetry, **options), start, index)
    assert saddle.converged and NOTE in saddle.status
    plain, state = kind(grid, **options), saddle.state
    assert abs(plain.drift(state)).max() < 1e-6

    basis = invariant_fields(state.shape, maps)
    if "mean" in options:
        means = [grid.integral(each.reshape(state.shape)) for each in basis.T]
        basis = basis @ null_space([means])
    images = [plain.jvp(state, each.reshape(state.shape)).ravel() for each in basis.T]
    exact = np.sort(np.linalg.eigvals(images @ basis).real)[::-1]
    assert saddle.eigenvalues.real == pytest.approx(exact[: len(saddle.eigenvalues)], rel=1e-3)


@pytest.mark.parametrize(
    ("symmetry", "zeros"), [("x + 1/2, y + 1/2", 2), ("-x, y", 1), ("y, x", 1), ("-x, -y", 0)]
)
def test_only_translations_that_keep_the_symmetry_are_neutral(symmetry, zeros):
    model = pg.AllenCahn(
        pg.Grid(48, 48), 0.002, potential="(1 - phi^2)^2/4 - 0.25*phi", symmetry=symmetry
    )
    saddle = pg.find_saddle(model, "nucleus")
    assert saddle.converged and not saddle.marginal
    assert np.count_nonzero(abs(saddle.eigenvalues) < 1e-6) == zeros


@pytest.mark.parametrize(("gamma", "barrier"), [(0, 1.42935), (0.1, 1.516736)])
def test_the_nucleus_in_mid_channel_has_the_reference_barrier(gamma, barrier):
    grid = pg.Grid(64, 64, length=32, walls="y")
    model = pg.CahnHilliard(grid, 1, -0.75, gamma=gamma, symmetry="-x, -y")
    saddle = pg.find_saddle(model, "nucleus")
    assert saddle.converged and saddle.barrier == pytest.approx(barrier, abs=1e-6)


@pytest.mark.slow
def test_three_grids_agree_on_the_nucleus_in_strong_shear():
    grids = [pg.Grid(*n, length=32, walls="y") for n in ((64, 64), (48, 80), (80, 72))]
    models = [pg.CahnHilliard(each, 1, -0.75, gamma=0.16, symmetry="-x, -y") for each in grids]
    saddles = [pg.find_saddle(each, "nucleus") for each in models]
    assert all(each.converged and not each.marginal for each in saddles)
    assert np.ptp([each.barrier for each in saddles]) < 1e-4


def test_the_twisted_saddle_has_index_0_and_the_same_fold():
    model = pg.AllenCahn(pg.Grid(48, 48), gamma=0.035, symmetry=TWISTED)
    saddle = pg.find_saddle(model, "stripe-x", index=0)
    assert saddle.converged and saddle.energy == pytest.approx(0.2005250902, abs=1e-9)
    branch = pg.follow_branch(saddle, "gamma", 0.06, max_folds=1)
    [fold] = branch.bifurcations
    assert NOTE in branch.status
    assert fold.kind == "fold" and fold.value == pytest.approx(0.05358629, abs=1e-8)


def test_coarse_grids_admit_the_symmetry():
    model = pg.AllenCahn(pg.Grid(140, 140), 0.02, symmetry=["x + 1/5, y", "y, x"])
    start = model.begin("0.1*cos(10*pi*x)")
    nx, ny = start.coarsened(start.discretisation, 1e-3).discretisation.system.grid.n
    assert nx == ny < 140 and nx % 5 == 0


@pytest.mark.parametrize(("n", "symmetry"), [((16, 24), "-x, -y"), ((12, 24, 12), "z, -y, x")])
def test_firm_walls_stay_implicit(n, symmetry):
    model = pg.CahnHilliard(pg.Grid(*n, walls="y"), mean=-0.5, symmetry=symmetry, **FIRM)
    assert model.begin("droplet").refitted().discretisation.space.whole.walls


@pytest.mark.parametrize(
    ("interface", "field", "confined"),
    [
        (Discretisation, FieldDiscretisation, ConfinedDiscretisation),
        (Linearization, FieldLinearization, ConfinedLinearization),
    ],
)
def test_all_that_fields_give_the_solvers_is_passed_on(interface, field, confined):
    members = {name for name in vars(interface) if not name.startswith("_")}
    assert members & vars(field).keys() <= vars(confined).keys()


@pytest.fixture(scope="module")
def line():
    return pg.AllenCahn(pg.Grid(32), 0.004, potential=TILTED, symmetry="-x")


def is_even(states):
    return np.allclose(mirror(np.asarray(states)), states, rtol=0, atol=1e-12)


def test_noise_stays_in_the_subspace_and_fills_it_by_equipartition():
    model = pg.PDE(pg.Grid(16), {"u": "0.01*lap(u) - u"}, energy="0.005*dx(u)^2 + u^2/2")
    confined = pg.PDE(pg.Grid(16), {"u": "0.01*lap(u) - u"}, symmetry="-x")
    run = pg.evolve(confined, "zero", 200, samples=400, temperature=0.1)
    assert is_even(run.states) and NOTE in run.status
    assert np.mean([model.energy(each) for each in run.states]) == pytest.approx(0.45, rel=0.15)


def test_dispersive_waves_evolve_as_without_the_symmetry():
    equations = {"u": "-0.05*lap(v) - (u^2 + v^2)*v", "v": "0.05*lap(u) + (u^2 + v^2)*u"}
    start = {"u": "1 + 0.3*cos(2*pi*x)", "v": "0"}
    models = [pg.PDE(pg.Grid(32), equations, symmetry=each) for each in (None, "-x")]
    plain, confined = (pg.evolve(each, start, 1).states[-1] for each in models)
    assert confined == pytest.approx(plain, abs=1e-5)


def test_a_path_and_an_edge_reach_the_nucleus(line):
    nucleus = pg.find_saddle(line, "nucleus")
    path = pg.minimum_action_path(line, "minus", nucleus)
    assert path.action == pytest.approx(2 * nucleus.barrier, rel=1e-3)
    assert is_even(path.states) and NOTE in path.status
    assert pg.track_edge(line, "minus", "plus").energy == pytest.approx(nucleus.energy)


def test_kramers_determinants_span_the_subspace(line):
    nucleus, basis = pg.find_saddle(line, "nucleus"), invariant_fields((32,), [mirror])
    low, top = (
        np.linalg.eigvalsh([line.jvp(state, each) for each in basis.T] @ basis)
        for state in (pg.find_saddle(line, "minus", 0).state, nucleus.state)
    )
    prefactor = top[-1] / (2 * np.pi) * np.sqrt(abs(np.prod(low / top)))
    rate = pg.transition_rate(line, "minus", nucleus, temperature=0.002, method="kramers")
    assert rate.rate == pytest.approx(prefactor * np.exp(-nucleus.barrier / 0.002), rel=1e-4)
    assert NOTE in rate.status


@pytest.mark.slow
def test_a_droplet_on_the_diagonal_may_form_anywhere_along_it():
    options = {"potential": "(1 - phi^2)^2/4 - 0.25*phi", "symmetry": "y, x"}
    model = pg.AllenCahn(pg.Grid(24, 24), 0.006, **options)
    found = pg.transition_rate(
        model, "minus", "nucleus", temperature=1e-4, method="kramers"
    ).log_rate
    nucleus, basis = pg.find_saddle(model, "nucleus"), invariant_fields((24, 24), [swap])
    low, top = (
        np.linalg.eigvalsh([model.jvp(state, v.reshape(24, 24)).ravel() for v in basis.T] @ basis)
        for state in (pg.find_saddle(model, "minus", 0).state, nucleus.state)
    )
    k = 2j * np.pi * np.fft.fftfreq(24, 1 / 24)
    length = np.linalg.norm((k + k[:, None]) * np.fft.fft2(nucleus.state, norm="forward"))
    determinants = np.log(-low).sum() - np.log(abs(np.delete(top, -2))).sum()
    prefactor = top[-1] / (2 * np.pi) * length / np.sqrt(2 * np.pi * 1e-4)
    exact = np.log(prefactor) + determinants / 2 - nucleus.barrier / 1e-4
    assert found == pytest.approx(exact, abs=0.01)


@pytest.mark.slow
def test_an_orbit_has_the_exponents_of_the_subspace():
    rotation = {
        "u": "0.01*lap(u) + u - v - (u^2 + v^2)*u",
        "v": "0.01*lap(v) + u + v - (u^2 + v^2)*v",
    }
    model = pg.PDE(pg.Grid(16), rotation, symmetry="x + 1/2")
    orbit = pg.find_orbit(model, {"u": "1", "v": "0"})
    assert orbit.converged and orbit.period == pytest.approx(2 * np.pi) and NOTE in orbit.status
    assert orbit.eigenvalues[1].real == pytest.approx(-0.01 * (4 * np.pi) ** 2, rel=1e-3)


def test_a_landscape_holds_the_symmetric_states():
    found = pg.explore_landscape(pg.AllenCahn(pg.Grid(32), 0.015, symmetry="-x"), "zero")
    assert [each.index for each in found] == [2, 1, 0] and NOTE in found.status
    assert all(is_even(each.state) for each in found)


@pytest.mark.slow
def test_a_curve_of_folds_passes_through_the_known_one():
    options = {"potential": "(1 - phi^2)^2/4 - h*phi - a*phi^2", "parameters": {"h": 0, "a": 0}}
    model = pg.AllenCahn(pg.Grid(16), 0.1, symmetry="-x", **options)
    branch = pg.follow_branch(pg.find_saddle(model, "minus", 0), "h", 0.5, max_folds=1)
    curve = pg.follow_bifurcation(branch, 0, "a", 0.1)
    last = curve[-1].system
    assert last.symmetry == "-x" and last.h == pytest.approx(2 * 0.4**1.5)


def test_files_and_copies_keep_the_symmetry(line, tmp_path):
    saddle = pg.find_saddle(line, "nucleus")
    pg.save(saddle, tmp_path / "even.nc")
    loaded = pg.load(tmp_path / "even.nc")
    assert loaded.system.symmetry == "-x" and loaded.status == saddle.status
    with pytest.raises(pg.InputError, match="symmetry that was saved"):
        pg.load(tmp_path / "even.nc", system=pg.AllenCahn(pg.Grid(32), 0.004, potential=TILTED))
    copy = pickle.loads(pickle.dumps(line.discretise()))
    assert copy.space.dimension == 17


@pytest.mark.slow
def test_workers_sweep_within_the_symmetry():
    model = pg.AllenCahn(pg.Grid(32, 32), symmetry=TWISTED)
    found = pg.sweep(model, "gamma", [0.005, 0.02], "stripe-x", index=0, workers=2)
    assert NOTE in found.status
    assert [each.energy for each in found] == pytest.approx([0.1868694052, 0.191011843], abs=1e-7)


def test_thermal_noise_gives_twice_the_barrier_within_a_symmetry():
    model = pg.PDE(
        pg.Grid(64, length=32),
        {"phi": "div((1 - 0.9*phi^2)*grad(dE(phi)))"},
        energy="dx(phi)^2/2 + (1 - phi^2)^2/4",
        mean=-0.7,
        noise="thermal",
        symmetry="-x",
    )
    path = pg.minimum_action_path(model, "minus", "nucleus")
    assert path.converged and path.action == pytest.approx(0.28446, abs=1e-4)
