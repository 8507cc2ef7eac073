"""Systems and independent checks that several test files use."""

import subprocess
import sys

import numpy as np
import pytest

import phasegad as pg

TILTED = "(1 - phi^2)^2 / 4 - h * phi"
OFF_CENTRE_DROPLET = "tanh((0.2 - sqrt((x-0.5)^2 + (y-0.25)^2))/0.09)"
COMMAND = (sys.executable, "-m", "phasegad")


def sheared(gamma=0.035, n=32, flow="shear", derivatives="spectral", kappa=0.01):
    return pg.AllenCahn(pg.Grid(n, n, derivatives=derivatives), kappa, flow=flow, gamma=gamma)


def tilted(n=96, kappa=0.004, gamma=0.01, h=0.15):
    return pg.AllenCahn(pg.Grid(n, n), kappa, gamma=gamma, potential=TILTED, parameters={"h": h})


def planar(x):
    return -np.array([[0.8, -0.3], [-0.2, 0.5]]) @ x + 5 / (1 + (x - 5) ** 2)


def lorenz(x, rho=28.0):
    return [10 * (x[1] - x[0]), x[0] * (rho - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def derivative(field, axis, length=1.0):
    """∂ along x (0), y (1) or z (2), by NumPy's FFT."""
    n = field.shape[-1 - axis]
    k = 2 * np.pi * np.fft.rfftfreq(n, length / n)
    moved = np.moveaxis(field, -1 - axis, -1)
    return np.moveaxis(np.fft.irfft(1j * k * np.fft.rfft(moved), n), -1, -1 - axis)


def numerical_jacobian(function, x, h=1e-6):
    steps = h * np.eye(x.size).reshape(-1, *x.shape)
    return np.array([np.ravel(function(x + e) - function(x - e)) for e in steps]).T / (2 * h)


def moving_drift(saddle, state):
    model = saddle.system
    terms = zip(saddle.velocity, model.grid.length, strict=True)
    return model.drift(state) + sum(v * derivative(state, i, L) for i, (v, L) in enumerate(terms))


def dense_eigenvalues(saddle):
    """All eigenvalues, from the right, of differences of the drift in the saddle's frame."""
    values = np.linalg.eigvals(numerical_jacobian(lambda s: moving_drift(saddle, s), saddle.state))
    return values[np.argsort(-values.real)]


def run(*arguments, cwd):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=500)


def follow(b, start, index, first, stop, **options):
    saddle = pg.find_saddle(pg.ODE(b, parameters={"p": first}), start, index)
    return pg.follow_branch(saddle, "p", stop, **options)


def assert_finds(branch, expected, accuracy=1e-8):
    assert [each.kind for each in branch.bifurcations] == [kind for kind, _ in expected]
    values = [each.value for each in branch.bifurcations]
    assert values == pytest.approx([value for _, value in expected], abs=accuracy)
