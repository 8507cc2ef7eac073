import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phasegad as pg
from tests.helpers import TILTED, derivative, sheared, tilted

COMPRESSIBLE = "sin(2*pi*x/Lx) + 0.3*cos(2*pi*x/Lx)^2"


@st.composite
def models(draw):
    n = draw(st.lists(st.integers(4, 11), min_size=1, max_size=3))
    derivatives = draw(st.sampled_from(["spectral", "fd2"]))
    grid = pg.Grid(*n, length=[1.0, 2.5, 0.7][: len(n)], derivatives=derivatives)
    kind = draw(st.sampled_from([pg.AllenCahn, pg.CahnHilliard, pg.SwiftHohenberg]))
    flows = ["shear", "cellular"] if len(n) > 1 else [["1"]]
    flows += [] if kind is pg.CahnHilliard else [[COMPRESSIBLE] * len(n)]
    potential = draw(st.sampled_from([None, "cosh(phi) - phi^3"]))
    return kind(grid, flow=draw(st.sampled_from(flows)), gamma=0.7, potential=potential)


def rough_fields(model, count):
    fields = np.random.default_rng(1).normal(size=(count, *model.grid.shape))
    return [f - f.mean() * isinstance(model, pg.CahnHilliard) for f in fields]


@given(models())
def test_the_adjoint_is_exact_for_rough_fields(model):
    phi, v, w = rough_fields(model, 3)
    image = model.jvp(phi, v)
    size = np.sqrt(model.inner(image, image) * model.inner(w, w))
    assert model.inner(image, w) == pytest.approx(
        model.inner(v, model.vjp(phi, w)), abs=1e-13 * size
    )


@given(models())
def test_the_jacobian_matches_differences_of_the_drift(model):
    phi, v = rough_fields(model, 2)
    expected = (model.drift(phi + 1e-5 * v) - model.drift(phi - 1e-5 * v)) / 2e-5
    assert model.jvp(phi, v) == pytest.approx(expected, abs=1e-7 * abs(expected).max())


@given(models())
def test_without_flow_the_drift_is_the_energys_descent(model):
    model, (phi, v) = model.with_parameters(gamma=0), rough_fields(model, 2)
    slope = (model.energy(phi + 1e-5 * v) - model.energy(phi - 1e-5 * v)) / 2e-5
    assert -model.inner(model.drift(phi), v) == pytest.approx(slope, rel=1e-6, abs=1e-8)


def test_the_drift_of_one_mode_has_its_closed_form():
    model = sheared(0.3, n=16, flow="cellular")
    x, y = (2 * np.pi * each for each in model.grid.coordinates.values())
    phi = np.cos(x + 2 * y)
    advection = -2 * np.pi * 0.3 * (np.sin(y) + 2 * np.sin(x)) * np.sin(x + 2 * y)
    assert model.drift(phi) == pytest.approx((1 - 0.2 * np.pi**2) * phi - phi**3 + advection)
    assert model.energy(phi) == pytest.approx(0.05 * np.pi**2 + 3 / 32)


def test_fd2_is_the_five_point_stencil_and_central_differences():
    model = sheared(0.3, n=9, derivatives="fd2")
    [phi] = rough_fields(model, 1)
    east, west, north, south = (np.roll(phi, s, a) for a in (1, 0) for s in (-1, 1))
    u = np.sin(2 * np.pi * np.arange(9) / 9)[:, None]
    diffusion = 0.81 * (east + west + north + south - 4 * phi)
    assert model.drift(phi) == pytest.approx(
        diffusion + phi - phi**3 + 0.3 * u * 4.5 * (east - west)
    )


def test_cahn_hilliard_and_swift_hohenberg_follow_their_equations():
    grid = pg.Grid(33, length=2.0)
    phi = 0.3 + np.random.default_rng(0).normal(size=33)

    def laplacian(f):
        return derivative(derivative(f, 0, 2.0), 0, 2.0)

    conserved = pg.CahnHilliard(grid, 0.02, mean=0.5)
    assert conserved.drift(phi) == pytest.approx(laplacian(phi**3 - phi - 0.02 * laplacian(phi)))
    wave = np.cos(np.pi * grid.coordinates["x"])
    assert conserved.inner(wave, wave) == pytest.approx(1 / np.pi**2)
    once = 4 * phi + laplacian(phi)
    expected = 0.3 * phi - (4 * once + laplacian(once)) - phi**3
    assert pg.SwiftHohenberg(grid, r=0.3, q=2).drift(phi) == pytest.approx(expected)


def test_all_ways_to_give_a_flow_agree():
    grid = pg.Grid(16, 12)
    x, y = (2 * np.pi * each for each in grid.coordinates.values())
    [phi] = rough_fields(named := pg.AllenCahn(grid, flow="Cellular", gamma=1), 1)
    for flow in (
        ["sin(2*π*y)", "sin(2*pi*x)"],
        [np.sin(y), np.sin(x)],
        {"stream": "(cos(2*pi*x) - cos(2*pi*y)) / (2*pi)"},
        {"stream": (np.cos(x) - np.cos(y)) / (2 * np.pi)},
    ):
        assert pg.AllenCahn(grid, flow=flow, gamma=1).drift(phi) == pytest.approx(named.drift(phi))


def test_all_ways_to_give_a_potential_agree():
    [phi] = rough_fields(formula := tilted(n=8), 1)
    derivatives = (lambda p, h: p**3 - p - h, lambda p: 3 * p**2 - 1)

    def bulk(phi, h):
        return np.square(1 - phi**2) / 4 - h * phi

    for potential in (bulk, (bulk, *derivatives), "(1 − φ²)**2/4 − h·φ"):
        options = {"gamma": 0.01, "potential": potential, "parameters": {"h": 0.5}}
        model = pg.AllenCahn(formula.grid, 0.004, **options).with_parameters(h=0.15)
        assert model.drift(phi) == pytest.approx(formula.drift(phi))
        assert model.jvp(phi, phi) == pytest.approx(formula.jvp(phi, phi))
        assert model.energy(phi) == pytest.approx(formula.energy(phi))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"kappa": 0}, "kappa must be positive"),
        ({"gamma": np.nan}, "gamma must be a finite"),
        ({"gama": 1}, "Did you mean 'gamma'"),
        ({"flow": "sheer"}, "Did you mean 'shear'"),
        ({"flow": ["y", "0"]}, "not periodic in y"),
        ({"flow": [np.arange(8.0)[:, None], 0]}, "not periodic in y"),
        ({"flow": ["1"]}, "2 components"),
        ({"flow": [np.ones((3, 3)), 0]}, "shape"),
        ({"flow": ["1/sin(2*pi*x)", 0]}, "NaN or infinite"),
        ({"potential": TILTED}, "unknown name 'h'"),
        ({"parameters": {"h": 1}}, "neither the potential nor the flow"),
        ({"parameters": {"kappa": 1}}, "taken"),
        ({"potential": lambda p: np.where(p > 0, p, 0)}, "three callables"),
        ({"potential": (np.sin, np.cos, np.sin)}, "W″ does not match"),
    ],
)
def test_bad_models_are_refused(options, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.AllenCahn(pg.Grid(8, 8), **options)


def test_a_conserved_model_refuses_a_compressible_flow():
    with pytest.raises(pg.InputError, match="compressible"):
        pg.CahnHilliard(pg.Grid(16), flow=[COMPRESSIBLE], gamma=1)


@given(st.floats(0, 1), st.floats(0, 1), st.sampled_from([1, -1]), st.booleans())
def test_states_are_equivalent_under_the_true_symmetries_only(dx, dy, sign, swapped):
    def pattern(x, y):
        x, y = 2 * np.pi * x, 2 * np.pi * y
        return 0.1 + np.cos(x) + 0.5 * np.sin(x + y) + 0.3 * np.cos(2 * y + 1) + 0.2 * np.cos(y)

    even, biased = sheared(0, n=24).discretise(), tilted(n=24).discretise()
    x, y = even.grid.coordinates.values()
    moved = sign * (pattern(y + dy, dx - x) if swapped else pattern(x + dx, y + dy))
    first, second = even.encode(pattern(x, y)), even.encode(moved)
    assert even.symmetry.relates(first, second, 1e-6)
    assert biased.symmetry.relates(first, second, 1e-6) == (sign == 1)
    assert not even.symmetry.relates(first, even.encode(moved + 0.01 * np.sin(6 * np.pi * x)), 1e-4)


def test_a_model_prints_its_equation():
    assert "κΔφ − W′(φ) + γ u·∇φ" in str(sheared())
