"""Steady states of fields on small grids: with walls, conserved, coupled, or in a cellular flow."""

from functools import partial

import numpy as np
from scipy.linalg import null_space

import phasegad as pg
from benchmarks.census.cases import Case, log_uniform, regime
from benchmarks.census.judges import falling_real_parts, jacobian_of, judge_spectrum, require
from benchmarks.census.judges.fields import Box, is_bistable, judge_steady


def grid_of(box):
    return pg.Grid(*box.n, length=box.length, walls=box.walls or None)


def smooth_field(rng, box):
    """A random field between −1 and 1, of a few long waves."""
    field = np.zeros(box.shape)
    for _ in range(6):
        kx, ky = 2 * np.pi * rng.integers(-2, 3, 2) / box.length
        phase = kx * box.x + (ky * box.y if len(box.n) == 2 else 0) + rng.uniform(0, 2 * np.pi)
        field += rng.normal(0, 0.7) * np.cos(phase)
    return np.tanh(field)


def random_box(rng, fields=1):
    """A line or, less often, a square; periodic or with walls. With it, a κ that it resolves."""
    has_walls = rng.random() < 0.5
    if rng.random() < 0.75:
        return Box(48, walls="x" * has_walls), log_uniform(rng, 0.005, 0.03)
    if fields > 1:
        return Box(14, 14, walls="y" * has_walls), log_uniform(rng, 0.018, 0.04)
    return Box(20, 20, walls="y" * has_walls), log_uniform(rng, 0.01, 0.03)


def weak_flow(rng, box):
    if len(box.n) == 1 or rng.random() < 0.3:
        return {"flow": "none", "gamma": 0.0}
    return {"flow": "couette" if box.walls else "shear", "gamma": log_uniform(rng, 0.002, 0.05)}


def phase_field(
    box, kappa, h=0.0, strength=0.0, target=0.0, mean=None, flow="none", gamma=0.0, **options
):
    """Allen-Cahn, or with a `mean` Cahn-Hilliard: the model, the judge's drift, and a label.

    The potential is (1 − φ²)²/4 − hφ, and the wall energy `strength` (φ − `target`)²/2.
    """

    def drift(phi):
        force = kappa * box.lap(phi) + phi - phi**3 + h - box.wall_delta * strength * (phi - target)
        return (force if mean is None else -box.lap(force)) + gamma * box.advection(flow, phi)

    options |= {"flow": flow, "gamma": gamma, "potential": f"(1 - phi^2)^2/4 - ({h})*phi"}
    if strength:
        options["wall_energy"] = f"{strength}*(phi - ({target}))^2/2"
    if mean is None:
        model = pg.AllenCahn(grid_of(box), kappa, **options)
    else:
        model = pg.CahnHilliard(grid_of(box), kappa, mean, **options)
    label = f"{box}, κ = {kappa:.3g}, h = {h:.2g}, {flow} {gamma:.2g}, mean {mean}"
    return model, drift, label + f", wall {strength:.2g} to {target:.2g}" * bool(strength)


def random_wall(rng):
    return {"strength": log_uniform(rng, 1e-3, 1e4), "target": rng.uniform(-1, 1)}


def search(rng, label, model, box, drift, index, names, has_answer=True, **expected):
    """A search from one of the named starts, or from a random field."""
    name = str(rng.choice([*names, "random"]))
    run = partial(
        pg.find_saddle, model, smooth_field(rng, box) if name == "random" else name, index
    )
    judge = partial(judge_steady, box=box, drift=drift, index=index, **expected)
    if not has_answer:
        # A hopeless search would use all its steps.
        run = partial(run, max_steps=500)
    return Case(f"index {index} from {name}, {label}", run, judge, has_answer)


@regime(weight=10)
def walls(rng):
    """A stable state always exists, and a saddle does if there are two."""
    box = Box(48, walls="x") if rng.random() < 0.75 else Box(16, 24, walls="y")
    kappa = log_uniform(rng, 0.003 if len(box.n) == 1 else 0.012, 0.02)
    terms, index = {"h": rng.uniform(0, 0.2), **random_wall(rng)}, int(rng.integers(2))
    model, drift, label = phase_field(box, kappa, **terms, **weak_flow(rng, box))
    _, across, _ = phase_field(Box(24, walls="x"), kappa, **terms)
    has_answer = index == 0 or is_bistable(across, -np.ones(24), np.ones(24))
    names = ("nucleus", "droplet") if index else ("minus", "plus")
    return search(rng, label, model, box, drift, index, names, has_answer)


@regime(weight=6)
def conserved(rng):
    """A stable state always exists. So does a nucleus, if the mixture and a slab are stable."""
    if rng.random() < 0.6:
        (box, kappa), mean = random_box(rng), round(rng.uniform(-0.7, 0.7), 3)
        wall = random_wall(rng) if box.walls else {}
        model, drift, label = phase_field(box, kappa, mean=mean, **wall, **weak_flow(rng, box))
        return search(rng, label, model, box, drift, 0, ("stripe-x", "droplet"), means={0: mean})
    box, mean = Box(64, walls="x"), round(rng.uniform(-0.72, -0.6), 3)
    model, drift, label = phase_field(box, log_uniform(rng, 0.001, 0.003), mean=mean)
    slab = np.tanh(((1 + mean) / 2 - box.x) / 0.06)
    has_answer = is_bistable(drift, np.full(64, mean), slab - box.weights @ slab + mean)
    names = ("nucleus", "droplet")
    return search(rng, label, model, box, drift, 1, names, has_answer, means={0: mean})


@regime(weight=3)
def symmetric(rng):
    """A nucleus on the centre of a half turn. Only perturbations with that symmetry count."""
    box, kappa = random_box(rng)
    options = {"h": rng.uniform(0.1, 0.3), **weak_flow(rng, box)}
    if options["flow"] != "none":
        options["gamma"] /= 4  # which tears no droplet apart
    symmetry = ", ".join(f"-{axis}" for axis in "xy"[: len(box.n)])
    model, drift, label = phase_field(box, kappa, **options, symmetry=symmetry)
    points = [
        np.roll(np.arange(n)[::-1], a not in box.walls) for a, n in zip("xy", box.n, strict=False)
    ]

    def turned(states):
        return states[..., *np.ix_(*points[::-1])]

    def judge(saddle):
        state = np.asarray(saddle.state)
        require(abs(turned(state) - state).max() < 1e-9, "the state lacks the symmetry")
        require(abs(drift(state)).max() < 1e-6, "the state is not steady")
        basis = null_space(jacobian_of(lambda u: turned(u) - u, state))
        values = falling_real_parts(basis.T @ jacobian_of(drift, state) @ basis)
        judge_spectrum(saddle, 1, values, 1e-7)

    return Case(f"{symmetry}, {label}", partial(pg.find_saddle, model, "nucleus"), judge)


@regime(weight=5)
def several_fields(rng):
    """A bistable field u with an inhibitor v, which may be conserved."""
    box, kappa = random_box(rng, fields=2)
    a, d, e = rng.uniform(0.02, 0.3), log_uniform(rng, 0.01, 1), log_uniform(rng, 0.5, 1e3)
    flow, index, is_conserved = weak_flow(rng, box), int(rng.random() < 0.7), rng.random() < 0.4
    field_axis = -1 - len(box.n)

    def drift(state):
        u, v = np.moveaxis(state, field_axis, 0)
        inhibitor = d * box.lap(v - u) if is_conserved else d * box.lap(v) + e * (u - v)
        rates = np.stack([kappa * box.lap(u) + u - u**3 - a * v, inhibitor], field_axis)
        return rates + flow["gamma"] * box.advection(flow["flow"], state)

    equations = {
        "u": f"{kappa}*lap(u) + u - u^3 - {a}*v",
        "v": f"{d}*lap(v - u)" if is_conserved else f"{d}*lap(v) + {e}*(u - v)",
    }
    model = pg.PDE(grid_of(box), equations, mean=0.0 if is_conserved else None, **flow)
    start = np.array([smooth_field(rng, box), 0.2 * smooth_field(rng, box)])
    means = {1: 0.0} if is_conserved else None
    judge = partial(judge_steady, box=box, drift=drift, index=index, means=means)
    label = f"index {index}, {box}, {equations}, {flow}"
    return Case(label, partial(pg.find_saddle, model, start, index), judge)


@regime(weight=1.5)
def cellular(rng):
    """A nucleus in a weak cellular flow, which rests at the centre of a vortex."""
    box, kappa, gamma = Box(24, 24), log_uniform(rng, 0.005, 0.01), log_uniform(rng, 0.001, 0.03)
    h = rng.uniform(0.12, 0.25)
    model, drift, label = phase_field(box, kappa, h, flow="cellular", gamma=gamma)
    return search(rng, label, model, box, drift, 1, ("nucleus", "droplet", "stripe-y"))


def chafee_infante(rng):
    """Allen-Cahn between neutral walls, in random units, where `top` is the index of φ = 0.

    Each lower index has one state and its negative: the Chafee-Infante problem.
    """
    top = int(rng.integers(2, 5))
    length, size, rate = log_uniform(rng, 1e-6, 1e6, 3)
    box = Box(48, length=length, walls="x")
    kappa = rate * (length / (np.pi * (top - rng.uniform(0.1, 0.9)))) ** 2
    equation = f"kappa*lap(u) + {rate}*(u - u^3/{size**2})"
    model = pg.PDE(grid_of(box), {"u": equation}, parameters={"kappa": kappa})

    def judge(saddle, index=None):
        def drift(u):
            return saddle.system.parameters["kappa"] * box.lap(u) + rate * (u - u**3 / size**2)

        judge_steady(saddle, box, drift, index, size=size, rate=rate)

    return model, box, size, rate, top, judge, f"{box}, {equation}, κ = {kappa:.4g}"


@regime(weight=6)
def field_indices(rng):
    model, box, size, _, top, judge, label = chafee_infante(rng)
    index = int(rng.integers(top + 1))
    run = partial(pg.find_saddle, model, size * smooth_field(rng, box), index)
    return Case(f"index {index} of {top}, {label}", run, partial(judge, index=index))


@regime(weight=0.5)
def field_landscape(rng):
    model, box, _, _, top, judge_point, label = chafee_infante(rng)

    def judge(found):
        indices = [int(each) for each in found.indices]
        require(set(indices) == set(range(top + 1)), f"the indices are {indices}, below {top}")
        require(max(np.bincount(indices)) <= 2, f"a state is repeated: the indices are {indices}")

    run = partial(pg.explore_landscape, model, np.zeros(box.shape))
    return Case(label, run, judge, judge_point=judge_point)
