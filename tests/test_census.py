"""The judges of the census accept true answers, and reject spoiled ones."""

import ast
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.census import judges
from benchmarks.census.cases import REGIMES, Case, case_of, verdict_on, verdict_on_error
from benchmarks.census.judges import Wrong, jacobian_of
from benchmarks.census.judges.fields import Box, is_bistable, judge_steady
from benchmarks.census.judges.odes import Disguise
from benchmarks.census.regimes.odes import fold, rotation
from benchmarks.census.regimes.searches import field_case
from benchmarks.census.survey import draws, survey
from phasegad import Grid, InputError


def claim(state, index, leading, velocity=(0.0,)):
    return SimpleNamespace(
        state=state, index=index, eigenvalues=[leading], eigenvalue_errors=[0], velocity=velocity
    )


class Spoiled:
    """A result, but for the attributes that are given."""

    def __init__(self, result, **changes):
        vars(self).update(changes, result=result)

    def __getattr__(self, name):
        return getattr(self.result, name)

    def __iter__(self):
        return iter(self.result)


def test_judges_import_nothing_from_the_package():
    for path in Path(judges.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", node.names[0].name)
                assert module.startswith(("numpy", "scipy", "benchmarks.census.judges"))


def test_every_regime_draws_the_same_case_from_the_same_seed():
    for name in REGIMES:
        assert case_of(name, 3).label == case_of(name, 3).label
    assert draws([], 5, first_seed=10) == draws([], 15)[10:]


@pytest.mark.parametrize(
    ("ending", "has_answer", "verdict"),
    [("not-found", True, "failed"), ("not-found", False, "right"), ("converged", False, "wrong")],
)
def test_a_failure_counts_only_where_there_is_an_answer(ending, has_answer, verdict):
    case = Case("", None, lambda _: judges.require(False, "false"), has_answer)
    assert verdict_on(case, SimpleNamespace(ending=ending, status=""))[0] == verdict


def test_a_crash_is_never_an_honest_failure():
    case = Case("", None, None, has_answer=False)
    assert verdict_on_error(case, InputError("no"))[0] == "right"
    assert verdict_on_error(case, ZeroDivisionError())[0] == "failed"


def test_a_disguised_root_is_told_from_its_neighbours():
    axes = rotation(np.random.default_rng(0), 4)
    disguise = Disguise(fold, np.array([1e9, 1e4, 3]), axes, 0.3, 0.2, [1e-6, 1, 5, 1e6], time=4)
    root = disguise.state([0.5])
    disguise.judge(claim(root, 1, 0.25), 1, r=-0.25)
    for spoiled in (
        claim(disguise.state([0.5001]), 1, 0.25),
        claim(disguise.state([0.5], 1e-3), 1, 0.25),
        claim(root, 0, 0.25),
        claim(root, 1, 0.251),
    ):
        with pytest.raises(Wrong):
            disguise.judge(spoiled, r=-0.25)


@pytest.mark.parametrize(("walls", "waves"), [("x", [0, 1, 2]), ("", [0, 2, 2])])
def test_the_dense_laplacian_has_the_known_eigenvalues(walls, waves):
    box = Box(24, length=3.0, walls=walls)
    values = judges.falling_real_parts(jacobian_of(box.lap, np.zeros(24)))
    assert values[:3] == pytest.approx(-((np.pi * np.array(waves) / 3) ** 2), abs=1e-9)


def test_a_uniform_field_is_not_steady_beside_a_wall_that_pulls_it():
    box, minus = Box(32, walls="x"), -np.ones(32)

    def drift(target):
        return lambda u: 0.01 * box.lap(u) + u - u**3 - 1e4 * box.wall_delta * (u - target)

    judge_steady(claim(minus, 0, -2.0987), box, drift(-1), 0)
    with pytest.raises(Wrong, match="Newton"):
        judge_steady(claim(minus, 0, -2.0987), box, drift(-0.9999), 0)
    assert is_bistable(drift(0), minus, -minus)
    assert not is_bistable(lambda u: drift(0)(u) + 0.5, minus, -minus)


SADDLE = {
    "state": lambda state: state + 1e-3 * abs(state).max(),
    "index": lambda index: index + 1,
    "eigenvalues": lambda values: values + 0.05 * abs(values).max(),
}
SPOILS = {
    ("units", 0): SADDLE,
    ("conserved", 1): SADDLE,
    ("several_fields", 2): SADDLE,
    ("viscosity", 0): SADDLE,
    ("fixed_walls", 0): SADDLE,
    ("averages", 0): SADDLE,
    ("field_indices", 0): SADDLE,
    ("evolve_ode", 0): {"states": lambda states: states * 1.001},
    ("hamilton", 0): {"directions": lambda momenta: momenta * 1.001},
    ("orbit", 0): {"period": lambda period: period * 1.001, "index": lambda index: index + 1},
    ("forced_orbit", 0): {
        "states": lambda states: np.roll(states, 1, axis=0),
        "period": lambda period: period * 1.001,
        "index": lambda index: index + 1,
    },
    ("field_branch", 0): {"bifurcations": lambda events: events[1:]},
    ("field_path", 0): {"action": lambda action: action * 1.01},
    ("kramers", 1): {"rate": lambda rate: rate * 1.01},
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), SPOILS)
def test_a_spoiled_answer_is_wrong(name, seed):
    assert_spoils_are_wrong(case_of(name, seed), SPOILS[name, seed])


def test_a_spoiled_saddle_under_shear_is_wrong():
    assert_spoils_are_wrong(field_case(Grid(32, 32), 0.01, 0.1, 0, "stripe-y"), SADDLE)


def assert_spoils_are_wrong(case, spoils):
    result = case.run(time_limit=60)
    assert verdict_on(case, result) == ("right", "")
    for attribute, spoil in spoils.items():
        spoiled = Spoiled(result, **{attribute: spoil(getattr(result, attribute))})
        assert verdict_on(case, spoiled)[0] == "wrong", attribute


def test_a_case_that_is_not_right_is_listed_with_its_seed(capsys):
    assert not survey([("units", 7)], time_limit=1e-9)
    assert "failed: units --count 1 --first-seed 7" in capsys.readouterr().out
