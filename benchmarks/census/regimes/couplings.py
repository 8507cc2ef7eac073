"""Steady states with Stokes flow, with fixed values on walls, and with averages over the box."""

import numpy as np

import phasegad as pg
from benchmarks.census.cases import log_uniform, regime
from benchmarks.census.judges.fields import Box, held_on_walls, is_bistable
from benchmarks.census.judges.stokes import Stokes
from benchmarks.census.regimes.fields import grid_of, random_box, search, weak_flow


@regime(weight=1.5)
def viscosity(rng):
    """Allen-Cahn has two stable states, and so a saddle. Cahn-Hilliard has a stable state."""
    box = Box(21, 21, walls="y" * (rng.random() < 0.5))
    kappa, eta, flow = (
        log_uniform(rng, 0.016, 0.024),
        log_uniform(rng, 1e-3, 10),
        weak_flow(rng, box),
    )
    is_conserved, bias, stokes = rng.random() < 0.3, round(rng.uniform(0, 0.1), 3), Stokes(box)

    def drift(phi):
        mu = phi**3 - phi - kappa * box.lap(phi) - bias
        carried = flow["gamma"] * box.advection(flow["flow"], phi) - stokes.advection(mu, phi, eta)
        return (box.lap(mu) if is_conserved else -mu) + carried

    label = f"{box}, κ = {kappa:.3g}, η = {eta:.3g}, {flow}"
    options, stripes = {"viscosity": eta, **flow}, ("stripe-x", "stripe-y")
    if is_conserved:
        model = pg.CahnHilliard(grid_of(box), kappa, bias, **options)
        return search(rng, f"{label}, mean {bias}", model, box, drift, 0, stripes, means={0: bias})
    model = pg.AllenCahn(grid_of(box), kappa, potential=f"(1 - phi^2)^2/4 - {bias}*phi", **options)
    return search(rng, f"{label}, h = {bias}", model, box, drift, 1, (*stripes, "droplet"))


@regime(weight=4)
def fixed_walls(rng):
    """A stable state always exists, and a saddle does if there are two."""
    box = Box(48, walls="x") if rng.random() < 0.7 else Box(17, 24, walls="y")
    is_line, h, flow = len(box.n) == 1, rng.uniform(0, 0.2), weak_flow(rng, box)
    kappa, index = log_uniform(rng, 0.003 if is_line else 0.012, 0.03), int(rng.random() < 0.7)
    level, change = rng.uniform(-1, 1), rng.uniform(-0.2, 0.2) * (rng.random() < 0.5)
    waves = "pi*x" if is_line else "2*pi*x"  # on a line, the two ends differ
    formula = f"{level} + ({change})*cos({waves})"
    values = level + change * np.cos(np.pi * box.x * (1 if is_line else 2))

    def inside(phi):
        carried = flow["gamma"] * box.advection(flow["flow"], phi)
        return kappa * box.lap(phi) + phi - phi**3 + h + carried

    drift, potential = held_on_walls(box, inside, values), f"(1 - phi^2)^2/4 - {h}*phi"
    model = pg.AllenCahn(grid_of(box), kappa, potential=potential, wall_value=formula, **flow)
    has_answer = index == 0 or is_bistable(drift, -np.ones(box.shape), np.ones(box.shape))
    label = f"{box}, κ = {kappa:.3g}, h = {h:.2g}, {flow}, walls at {formula}"
    names = ("nucleus", "droplet") if index else ("minus", "plus")
    return search(rng, label, model, box, drift, index, names, has_answer)


@regime(weight=4)
def averages(rng):
    """Allen-Cahn, coupled to the mean of φ and of φ². The second coupling has no energy."""
    (box, kappa), index = random_box(rng), int(rng.random() < 0.7)
    a, b, flow = rng.uniform(-0.5, 0.3), rng.uniform(-0.15, 0.15), weak_flow(rng, box)

    def drift(phi):
        local = kappa * box.lap(phi) + phi - phi**3 - a * box.average(phi)
        return local + b * box.average(phi**2) + flow["gamma"] * box.advection(flow["flow"], phi)

    equation = f"{kappa}*lap(phi) + phi - phi^3 - ({a})*average(phi) + ({b})*power"
    definitions = {"power": "average(phi^2)"}
    model = pg.PDE(grid_of(box), {"phi": equation}, definitions=definitions, **flow)
    names = ("stripe-x", "droplet") if index else ("minus", "plus")
    return search(rng, f"{box}, {equation}, {flow}", model, box, drift, index, names)
