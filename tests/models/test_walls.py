import numpy as np
import pytest

import phasegad as pg
from phasegad.spectral.basis import basis_of
from phasegad.spectral.resolution import resample

CHANNEL = pg.Grid(64, 48, walls="y")
TILTED = "(1 - phi^2)^2/4 - 0.15*phi"
CAP = "tanh((0.22 - sqrt((x - 0.5)^2 + (y + {})^2))/0.09)"


@pytest.mark.parametrize(
    ("options", "start", "energy", "speed", "eigenvalues"),
    [
        ({"kappa": 0.01}, "stripe-x", 0.189533653, 0, [0.091956, 0, -0.007919]),
        ({"potential": TILTED}, CAP.format(0), 0.160219074, 0.008194, [0.118919, 0, -0.306572]),
        (
            {"potential": TILTED, "wall_energy": "-0.015*(phi - phi^3/3)"},
            CAP.format(0.06),
            0.171741229,
            0.008677,
            [0.165888, 0, -0.403983],
        ),
    ],
)
def test_reference_states_in_couette_flow(options, start, energy, speed, eigenvalues):
    model = pg.AllenCahn(CHANNEL, **{"kappa": 0.004} | options, flow="couette", gamma=0.02)
    saddle = pg.find_saddle(model, start)
    assert saddle.converged and saddle.energy == pytest.approx(energy, abs=1e-8)
    assert abs(saddle.velocity) == pytest.approx([speed, 0], abs=1e-5)
    assert saddle.eigenvalues[:3] == pytest.approx(eigenvalues, abs=1e-5)


def barrier(grid, kappa=0.002, potential=TILTED, **options):
    saddle = pg.find_saddle(pg.AllenCahn(grid, kappa, potential=potential, **options), "nucleus")
    assert saddle.converged
    return saddle.barrier


def test_a_neutral_wall_halves_the_barrier_and_a_corner_quarters_it():
    bulk = barrier(pg.Grid(64, 64))
    assert barrier(pg.Grid(64, 40, length=(1, 0.5), walls="y")) == pytest.approx(bulk / 2, rel=1e-7)
    assert barrier(pg.Grid(40, 40, length=0.5, walls="xy")) == pytest.approx(bulk / 4, rel=1e-7)


def test_a_wetted_wall_approaches_the_classical_factor():
    angle, kappa, misses = np.pi / 3, 0.5, []
    wetting = f"-{np.sqrt(kappa / 2) * np.cos(angle)}*(phi - phi^3/3)"
    for tilt in (0.1, 0.05):
        potential, side = f"(1 - phi^2)^2/4 - {tilt}*(phi - phi^3/3)", 1.0 / tilt + 10
        grid = pg.Grid(96, 48, length=(side, side / 2), walls="y")
        neutral, wetted = (barrier(grid, kappa, potential, wall_energy=w) for w in (None, wetting))
        misses.append(wetted / neutral / 2 - (angle - np.sin(angle) * np.cos(angle)) / np.pi)
    assert abs(misses[1]) < min(0.6 * abs(misses[0]), 0.01)


def test_the_spectrum_of_a_uniform_state_is_that_of_cosines():
    saddle = pg.find_saddle(pg.CahnHilliard(pg.Grid(40, length=2, walls="x"), 0.3), "zero")
    k2 = (np.pi / 2 * np.arange(1, 5)) ** 2
    assert saddle.eigenvalues[:4] == pytest.approx(k2 * (1 - 0.3 * k2))


def test_no_mass_passes_a_wall():
    model = pg.CahnHilliard(CHANNEL, 0.002, mean=-0.5, gamma=0.5, wall_energy="0.01*phi")
    drop = pg.find_saddle(model, "-1 + 2*exp(-((x - 0.5)^2 + (y - 0.5)^2)/0.08)", 0)
    assert drop.converged and CHANNEL.integral(drop.state) == pytest.approx(-0.5, abs=1e-13)


def test_polynomials_move_between_grids_exactly():
    coarse, fine = (pg.Grid(8, n, walls="y") for n in (6, 11))
    rough, smooth = (
        np.cos(2 * np.pi * g.coordinates["x"]) * g.coordinates["y"] ** 5 + 1 for g in (coarse, fine)
    )
    assert resample(rough, fine.shape, "y") == pytest.approx(smooth)
    for old, new, before, after in ((coarse, fine, rough, smooth), (fine, coarse, smooth, rough)):
        moved = basis_of(new).resample(basis_of(old).encode(before), basis_of(old))
        assert basis_of(new).decode(moved) == pytest.approx(after, abs=1e-12)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pg.Grid(8, 8, walls="z"), "walls must name"),
        (lambda: pg.Grid(8, 8, walls="y", derivatives="fd2"), "spectral"),
        (lambda: pg.AllenCahn(CHANNEL, flow="cellular"), "pass through"),
        (lambda: pg.AllenCahn(pg.Grid(8, 8), wall_energy="phi"), "needs walls"),
    ],
)
def test_bad_walls_are_refused(make, cause):
    with pytest.raises(pg.InputError, match=cause):
        make()


def test_there_is_no_barrier_where_a_wall_makes_the_uniform_state_unstable():
    wetting = "0.005*(phi - phi^3/3)"
    model = pg.CahnHilliard(pg.Grid(64, walls="x"), 0.002, mean=0.65, wall_energy=wetting)
    saddle = pg.find_saddle(model, "nucleus")
    assert saddle.converged and np.isnan(saddle.barrier)
