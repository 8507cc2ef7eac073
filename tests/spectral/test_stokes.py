"""The Stokes solver, against manufactured flows and the identities of its Galerkin form."""

import numpy as np
import pytest

import phasegad as pg
from phasegad.spectral.basis import basis_of
from phasegad.spectral.stokes import stokes_solver

GRIDS = [
    pg.Grid(12, 15, length=(2.0, 0.7)),
    pg.Grid(12, 28, length=(2.0, 0.7), walls="y"),
    pg.Grid(27, 11, length=(30, 50), walls="x"),
    pg.Grid(8, 9, 10, length=(1, 2, 3)),
    pg.Grid(28, 8, 9, length=(1, 2, 3), walls="x"),
    pg.Grid(8, 28, 9, length=(1, 2, 3), walls="y"),
    pg.Grid(9, 8, 28, length=(1, 2, 3), walls="z"),
]


def derivative(grid, field, axis):
    basis = basis_of(grid)
    return basis.slope(basis.encode(field), axis)


def smooth(grid, rng, power):
    """A random field that vanishes on any walls to this power."""
    field = np.ones(grid.shape)
    for (name, x), length in zip(grid.coordinates.items(), grid.length, strict=True):
        s = x / length
        if name in grid.walls:
            field = field * (4 * s * (1 - s)) ** power * np.exp(rng.normal() * s)
        else:
            field = field * sum(np.cos(2 * np.pi * (m * s + rng.random())) for m in range(3))
    return field


@pytest.mark.parametrize("grid", GRIDS, ids=repr)
def test_a_manufactured_flow_is_recovered(grid):
    rng, axes = np.random.default_rng(1), range(grid.ndim)
    velocity = np.zeros((grid.ndim, *grid.shape))
    for i in axes:
        for j in range(i):
            stream = smooth(grid, rng, 2)
            velocity[i] += derivative(grid, stream, j)
            velocity[j] -= derivative(grid, stream, i)
    if grid.walls:  # a flux along the walls, which no such stream function carries
        s = grid.coordinates[grid.walls] / grid.length[grid.axes.index(grid.walls)]
        velocity[list(grid.periodic)] += np.sin(np.pi * s) * (1 + s)
    pressure = smooth(grid, rng, 0)
    force = [
        derivative(grid, pressure, i)
        - sum(derivative(grid, derivative(grid, velocity[i], j), j) for j in axes)
        for i in axes
    ]
    assert abs(stokes_solver(grid)(force) - velocity).max() < 1e-10 * abs(velocity).max()


@pytest.mark.parametrize("grid", [*GRIDS, pg.Grid(4, 5, walls="y")], ids=repr)
def test_any_force_gives_a_flow_that_dissipates_its_work(grid):
    axes = range(grid.ndim)
    f, g = np.random.default_rng(2).standard_normal((2, grid.ndim, *grid.shape))
    v, w = stokes_solver(grid)(np.stack([f, g], axis=1)).swapaxes(0, 1)
    gradient = np.array([[derivative(grid, v[i], j) for j in axes] for i in axes])
    work = grid.integral((f * v).sum(axis=0))
    assert abs(np.trace(gradient)).max() < 1e-11 * abs(gradient).max()
    assert grid.integral((gradient**2).sum(axis=(0, 1))) == pytest.approx(work, rel=1e-11)
    assert abs(grid.integral((f * w - g * v).sum(axis=0))) < 1e-12 * work
    assert not (v * grid.surface).any()
