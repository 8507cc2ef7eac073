"""Searches and continuation, beside their peers."""

import contextlib
import importlib.util
import io
from functools import partial
from unittest import mock

import numpy as np

import phasegad as pg
from benchmarks import baselines
from benchmarks.measure import best_of, report, seconds
from phasegad.fields.operator.field_operator import FieldOperator


def search(flow="shear", gamma=0.035, start="stripe-x"):
    model = pg.AllenCahn(pg.Grid(128, 128), kappa=0.01, flow=flow, gamma=gamma)
    saddle = pg.find_saddle(model, start, tolerance=1e-8)
    assert saddle.converged
    return saddle


def headline():
    """One search (shear, γ = 0.035, 128², to 1e-8, index included), warm."""
    saddle = search()

    def checked(baseline):
        phi = baseline()
        phi = phi[0] if isinstance(phi, tuple) else phi
        assert abs(saddle.system.energy(phi) - saddle.energy) < 1e-4

    ours, *hard = best_of(
        30, search, lambda: search("cellular", 0.0585), lambda: search("cellular", 0.1)
    )
    report("phasegad", 1e3 * ours, "ms")
    script = best_of(3, lambda: checked(baselines.scipy_script))
    report("semi-implicit SciPy script, with ARPACK", script, "s")
    report("  ratio", script / ours, "×", at_least=100)
    explicit = seconds(lambda: checked(baselines.paper_scheme))
    report("the paper's explicit scheme, with no index", explicit, "s")
    report("  ratio", explicit / ours, "×", at_least=800)
    if importlib.util.find_spec("jax"):
        peer = baselines.jax_peer()
        report("JAX peer, first call", seconds(lambda: checked(peer)), "s")
        warm = best_of(10, peer)
        report("JAX peer, warm, with no index", 1e3 * warm, "ms")
        report("  ratio", warm / ours, "×", at_least=1)
    for gamma, time in zip((0.0585, 0.1), hard, strict=True):
        report(f"cellular, γ = {gamma}, over the headline", time / ours, "×", at_most=5)


def _tilted(kappa, gamma, h, n=128, length=1.0, flow="shear"):
    options = {"potential": "(1 - phi^2)^2 / 4 - h * phi", "parameters": {"h": h}}
    return pg.AllenCahn(pg.Grid(n, n, length=length), kappa, flow=flow, gamma=gamma, **options)


def _pfhub():
    potential = "phi^2*(1 - phi)^2 - sqrt(2)/30 * phi^3*(10 - 15*phi + 6*phi^2)"
    return pg.AllenCahn(pg.Grid(256, 256, length=100), 1.0, flow="none", potential=potential)


def regimes():
    """Strong shear, thin interfaces and large boxes, warm, as multiples of the headline search."""
    cases = [
        ("κ = 0.004, γ = 6.5, h = 0.15", partial(_tilted, 0.004, 6.5, 0.15), "droplet", 20),
        ("κ = 0.0083, γ = 5.4, h = 0.05", partial(_tilted, 0.0083, 5.4, 0.05), "stripe-y", 20),
        ("κ = 0.0074, γ = 9.9, h = 0.05", partial(_tilted, 0.0074, 9.9, 0.05), "minus", 20),
        ("κ = 0.01, γ = 100", partial(_tilted, 0.01, 100, 0), "stripe-y", 20),
        ("cellular, γ = 3", partial(_tilted, 0.01, 3, 0, flow="cellular"), "cross", 50),
        ("cellular, γ = 10", partial(_tilted, 0.01, 10, 0, flow="cellular"), "cross", 50),
        ("κ = 0.001, γ = 0.035", partial(_tilted, 0.001, 0.035, 0), "stripe-x", 60),
        ("κ = 0.001, γ = 0.035", partial(_tilted, 0.001, 0.035, 0), "stripe-y", 60),
        ("κ = 0.0018, γ = 0.075", partial(_tilted, 0.0018, 0.075, 0), "cross", 60),
        ("box of 200, 384²", partial(_tilted, 1, 0, 0.05, 384, 200, "none"), "nucleus", 60),
        ("PFHub, 256²", _pfhub, "nucleus", 60),
    ]
    unit = best_of(30, search)

    def found(model, start):
        assert pg.find_saddle(model(), start).converged

    for label, model, start, most in cases:
        ratio = best_of(3, partial(found, model, start)) / unit
        report(f"{label}, {start}", ratio, "×", at_most=most)
    thin = seconds(lambda: pg.find_saddle(_tilted(1e-4, 0.035, 0, 512), "stripe-y"))
    report("κ = 1e-4, 512², stripe-y", thin, "s", at_most=10)


def _plain(method, steps=10_000, tolerance=1e-8):
    model = pg.AllenCahn(pg.Grid(64, 64), gamma=0.035)
    options = {"dt": 0.4, "tolerance": tolerance, "max_steps": steps}
    return pg.run_gad(model, "stripe-x", method=method, direction=np.ones((64, 64)), **options)


def _products(task):
    """How often `task` applies Db or its transpose."""
    product = FieldOperator.product
    with mock.patch.object(FieldOperator, "product", autospec=True, side_effect=product) as spy:
        task()
    return spy.call_count


def methods():
    """The simplified GAD against the original: plain dynamics, 64², dt = 0.4, to 1e-8."""
    names = ("simplified", "original")
    # The same steps again to a tolerance that is never met, which leaves out the index's check.
    climbs = [partial(_plain, name, _plain(name).settings["steps"], 1e-300) for name in names]
    counts, times = [_products(climb) for climb in climbs], best_of(15, *climbs)
    for name, count, time in zip(names, counts, times, strict=True):
        report(f"{name}: products with Db or its transpose", count)
        report("  time", 1e3 * time, "ms")
    report("products saved", 100 * (1 - counts[0] / counts[1]), "%")
    report("time saved", 100 * (1 - times[0] / times[1]), "%")


def equations():
    """Typed equations against the named models, and walls against a periodic box."""
    box, channel = pg.Grid(128, 128), pg.Grid(128, 128, walls="y")
    allen_cahn = {"phi": "0.01*lap(phi) + phi - phi^3"}
    cahn_hilliard, options = (
        {"phi": "lap(phi^3 - phi - 0.0016*lap(phi))"},
        {"mean": 0.6, "gamma": 0.05},
    )
    tilted = {"potential": "(1 - phi^2)^2/4 - 0.15*phi", "gamma": 0.02}
    pairs = {
        "Allen-Cahn, typed over named": (
            lambda: pg.find_saddle(pg.PDE(box, allen_cahn, gamma=0.035), "stripe-x"),
            lambda: pg.find_saddle(pg.AllenCahn(box, gamma=0.035), "stripe-x"),
            1.3,
        ),
        "Cahn-Hilliard, typed over named": (
            lambda: pg.find_saddle(pg.PDE(box, cahn_hilliard, **options), "droplet"),
            lambda: pg.find_saddle(pg.CahnHilliard(box, 0.0016, **options), "droplet"),
            1.3,
        ),
        "a sheared nucleus, between walls over periodic": (
            lambda: pg.find_saddle(pg.AllenCahn(channel, 0.004, **tilted), "nucleus"),
            lambda: pg.find_saddle(pg.AllenCahn(box, 0.004, **tilted), "nucleus"),
            3,
        ),
    }
    for label, (first, second, most) in pairs.items():
        times = best_of(7, first, second)
        report(label, times[0] / times[1], at_most=most)


def branches():
    """A point of a branch against a search, a snake, and a curve in two parameters."""
    model = pg.AllenCahn(pg.Grid(128, 128), gamma=0.035)
    crystal = pg.SwiftHohenberg(
        pg.Grid(512, length=40 * np.pi), -0.1, potential="phi^4/4-0.6*phi^3"
    )
    spot = pg.find_saddle(crystal, "0.35*cos(x - Lx/2)/cosh(0.16*(x - Lx/2))")
    first = pg.find_saddle(model.with_parameters(gamma=0.005), "stripe-x")
    branch = pg.follow_branch(first, "gamma", 0.08)
    search = best_of(10, lambda: pg.find_saddle(model, "stripe-x"))
    whole, snake, curve = best_of(
        2,
        lambda: pg.follow_branch(first, "gamma", 0.08),
        lambda: pg.follow_branch(spot, "r", -0.4, max_points=250),
        lambda: pg.follow_bifurcation(branch, 1, "kappa", 0.011),
    )
    report("a point of a branch, in searches", whole / len(branch) / search, at_most=0.5)
    report("the snake's 250 points", snake, "s", at_most=4)
    report("the fold's curve to κ = 0.011", curve, "s", at_most=10)


def continuation():
    """Bratu's u'' + λ exp(u) = 0 on 50 points, from λ = 0.5 round its fold and back."""
    n = 50

    def bratu(u, lam):
        return np.diff(np.pad(u, 1), 2) + lam * np.exp(u) / (n + 1) ** 2

    # The fold, independently: shoot from the left end, and take the largest λ over the slopes.
    def fold_by_shooting():
        from scipy.optimize import brentq, minimize_scalar

        def far_end(lam, first):
            before, u = 0.0, first
            for _ in range(n):
                before, u = u, 2 * u - before - lam * np.exp(u) / (n + 1) ** 2
            return u

        best = minimize_scalar(lambda u: -brentq(far_end, 1, 5, (u,), 1e-14), (0.06, 0.08, 0.1))
        return -best.fun

    exact, found = fold_by_shooting(), {}
    start = pg.find_saddle(pg.ODE(bratu, parameters={"lam": 0.5}), np.zeros(n), index=0)

    def ours():
        found["phasegad"] = pg.follow_branch(start, "lam", 4.0).bifurcations[0].value

    def peer():
        import pycont

        # Longer steps are faster, but then it misplaces the fold by 2 % or misses it.
        options = {"initial_directions": "increase_p", "param_min": 0.5 - 1e-9, "tolerance": 1e-10}
        with contextlib.redirect_stdout(io.StringIO()):
            result = pycont.arclengthContinuation(
                bratu, start.state.copy(), 0.5, 1e-6, 0.2, 0.1, 2000, options, verbosity="off"
            )
        found["pycont-lite"] = next(event.p for event in result.events if event.kind == "LP")

    tasks = {"phasegad": ours} | (
        {"pycont-lite": peer} if importlib.util.find_spec("pycont") else {}
    )
    times = {name: best_of(3, task) for name, task in tasks.items()}
    for name, time in times.items():
        report(name, time, "s")
        report("  error of the fold", abs(found[name] - exact))
    if len(times) == 2:
        report("ratio", times["pycont-lite"] / times["phasegad"], "×")
