"""The argument `symmetry`: its texts, the check of the equations, starts, studies and the flag."""

import numpy as np
import pytest

import phasegad as pg

SQUARE, CHANNEL = pg.Grid(16, 16), pg.Grid(16, 16, walls="y")
TILTED = "(1 - phi^2)^2/4 - 0.15*phi"


@pytest.mark.parametrize(
    ("grid", "symmetry", "message"),
    [
        (SQUARE, 2, "must be a text"),
        (SQUARE, ["-x, -y", None], "must be a text"),
        (SQUARE, "", "image of each axis"),
        (SQUARE, "-x", "image of each axis"),
        (SQUARE, ["-x", "-y"], "image of each axis"),
        (SQUARE, "-x, -y,", "image of each axis"),
        (SQUARE, "-x, -phi", "image of y must be an axis"),
        (SQUARE, "2*x, y", "image of x must be an axis"),
        (SQUARE, "abs(x), y", "image of x must be an axis"),
        (SQUARE, "x + y, y", "image of x must be an axis"),
        (SQUARE, "x + 1/0, y", "divides by zero"),
        (SQUARE, "Lx - x, y", "fractions of the box"),
        (SQUARE, "-x, -y, -z", "'z'"),
        (SQUARE, "x, y, -x", "only a field's change of sign"),
        (SQUARE, "x, y, 1 - phi", "only a field's change of sign"),
        (SQUARE, "-x, y, -phi, -phi", "names phi twice"),
        (SQUARE, "x, -x", "leaves out y"),
        (SQUARE, "x + pi, y", "no simple fraction"),
        (SQUARE, "x + 1/3, y", "multiple of 3, not 16"),
        (SQUARE, "x, y, -phi", "no state on this grid but zero"),
        (SQUARE, ["x + 1/64, y", "y, x"], "more than 1024"),
        (CHANNEL, "x, y + 1/2", "ends in walls"),
        (CHANNEL, "y, x", "exchanges x and y, which differ"),
        (pg.Grid(16, 16, length=(1, 2)), "y, x", "exchanges x and y, which differ"),
    ],
)
def test_a_bad_text_is_refused_with_its_cause(grid, symmetry, message):
    with pytest.raises(pg.InputError, match=message):
        pg.AllenCahn(grid, symmetry=symmetry)


def test_a_text_may_be_typeset():
    texts = ("−x, −y", "1/2 + X,y,-φ"), ("-x, -y", "x + 0.5, y, -phi")
    one, other = (pg.AllenCahn(SQUARE, symmetry=each).symmetry_group for each in texts)
    assert one == other


def pde(text, symmetry, grid=SQUARE, **options):
    return pg.PDE(grid, {"u": text}, symmetry=symmetry, **options)


ODD, LOGS = "x + 1/2, y, -phi", "phi*log(phi) + (1 - phi)*log(1 - phi) + 3*phi*(1 - phi)"
ENERGY = "0.005*dot(grad(u), grad(u)) + (1 - u^2)^2/4"
# fmt: off
BROKEN = [
    (lambda: pg.AllenCahn(SQUARE, gamma=0.1, symmetry="-x, y"), "flow's component u_x"),
    (lambda: pg.AllenCahn(SQUARE, potential=TILTED, symmetry=ODD), "term 0.15*phi in potential"),
    (lambda: pg.AllenCahn(SQUARE, potential=LOGS, symmetry=ODD), "term phi*log(phi) in"),
    (lambda: pg.AllenCahn(SQUARE, potential=lambda phi: phi**4 + phi, symmetry=ODD), "its energy"),
    (lambda: pg.AllenCahn(SQUARE, potential=LOGS + " + 1e-3*phi*sin(2*pi*y)", symmetry="x, -y"),
     "term 1e-3*phi*sin(2*pi*y) in potential"),
    (lambda: pg.CahnHilliard(SQUARE, mean=0.2, symmetry=ODD), "conserved mean 0.2"),
    (lambda: pg.AllenCahn(CHANNEL, wall_energy="phi^2 + y*phi", symmetry="x, -y"),
     "term y*phi in wall_energy"),
    (lambda: pde("lap(u) + u - u*dx(u)", "-x, y"), "term u*dx(u) in equations.u"),
    (lambda: pde("dx(dx(u)) + dy(dy(u)) - u + 0.1*dx(u)", "y, x"), "term 0.1*dx(u) in"),
    (lambda: pde("1e-9*lap(u) + u - 1e12*u^3 + 100*u^2", "-x, y, -u"), "term 100*u^2 in"),
    (lambda: pde("-dE(u)", "-x, y, -u", energy=ENERGY + " + u^3"), "term u^3 in energy"),
    (lambda: pde("lap(dE(u))", "-x, y, -u", CHANNEL, energy=ENERGY + " + 1e-4*u^3", mean=0,
                 wall_energy="1e8*u^2"), "term 1e-4*u^3 in energy"),
    (lambda: pde("-dE(u)", "-x, y, -u", CHANNEL, energy=ENERGY, wall_energy="u^2 - u"),
     "term u in wall_energy"),
]
# fmt: on


@pytest.mark.parametrize(("build", "cause"), BROKEN)
def test_a_symmetry_that_the_equations_lack_is_refused_with_the_term(build, cause):
    with pytest.raises(pg.InputError, match="lack the symmetry") as error:
        build()
    assert cause in str(error.value)


def test_symmetries_that_the_equations_have_are_accepted():
    fine = pg.Grid(16, 256, length=1e-6, walls="y")
    mobility = "div((1 - 0.5*u^2)*grad(dE(u)))"
    models = [
        pde("lap(u) + u - u*dx(u)", "-x, y, -u"),
        pde("dx(dx(u)) + dy(dy(u)) + cos(2*pi*x) + cos(2*pi*y)", "-y, x"),
        pde(mobility, "-x, -y, -u", fine, energy=ENERGY, mean=0, wall_energy="1e6*u^2", gamma=1),
        pde("-lap(lap(lap(lap(u)))) - u^3", "x, -y", fine),
        pg.AllenCahn(SQUARE, flow="cellular", gamma=0.1, symmetry="y, x"),
        pg.AllenCahn(SQUARE, potential=LOGS, symmetry="-x, y"),
        pg.AllenCahn(SQUARE, potential="0", symmetry="-x, y"),
        pg.SwiftHohenberg(pg.Grid(12, 12, derivatives="fd2"), symmetry="y + 1/3, x, -phi"),
    ]
    assert all(each.describe()["symmetry"] == each.symmetry for each in models)


def test_a_parameter_that_would_break_the_symmetry_is_refused_before_a_run():
    options = {"potential": "(1 - phi^2)^2/4 - h*phi", "parameters": {"h": 0}}
    model = pg.AllenCahn(pg.Grid(32), symmetry="x + 1/2, -phi", **options)
    saddle = pg.find_saddle(model, "stripe-x", index=0)
    with pytest.raises(pg.InputError, match=r"term h\*phi in potential, at h = 0.1, breaks"):
        pg.follow_branch(saddle, "h", 0.1)
    with pytest.raises(pg.InputError, match="at h = 1e-06"):
        pg.sweep(model, "h", [0, 1e-6], "stripe-x")


def first_state(model, start):
    discretisation, x, _ = model.begin(start)
    return discretisation.decode(x)


def test_a_start_is_projected_or_refused():
    model, x = pg.AllenCahn(pg.Grid(16), symmetry="-x, -phi"), np.arange(16) / 16
    assert first_state(model, "1 + sin(2*pi*x)") == pytest.approx(np.sin(2 * np.pi * x))
    assert not first_state(model, "zero").any()
    for start in ("cos(2*pi*x)", "minus"):
        with pytest.raises(pg.InputError, match="nothing is left"):
            pg.find_saddle(model, start)
    with pytest.raises(pg.InputError, match="changes the sign"):
        pg.find_saddle(model, "nucleus")
    uniform = first_state(pg.CahnHilliard(CHANNEL, mean=-0.7, symmetry="-x, -y"), "-0.7")
    assert uniform == pytest.approx(-0.7)


def test_a_stripe_turns_odd_where_it_must():
    stripe = first_state(pg.AllenCahn(pg.Grid(16), symmetry="-x, -phi"), "stripe-x")
    assert abs(stripe) == pytest.approx(abs(np.tanh(2 * np.sin(np.pi * np.arange(16) / 8))))


@pytest.mark.parametrize(
    ("walls", "symmetry", "peaks"),
    [
        ("", "-x, -y", [(16, 16)]),
        ("", "1/4 - x, -y", [(16, 20)]),
        ("", ["-x, -y", "x + 1/2, y"], [(16, 0), (16, 16)]),
        ("y", "-x, -y", [(16, 16)]),
    ],
)
@pytest.mark.parametrize("start", ["nucleus", "droplet"])
def test_droplets_sit_whole_on_the_centre(start, walls, symmetry, peaks):
    grid = pg.Grid(32, 32 + len(walls), walls=walls)
    gamma = 0.02 * (symmetry == "-x, -y")
    model = pg.AllenCahn(grid, 0.002, potential=TILTED, gamma=gamma, symmetry=symmetry)
    state = first_state(model, start)
    assert [tuple(each) for each in np.argwhere(state > state.max() - 1e-9)] == peaks
    assert state.max() > 0.5


def test_a_study_and_the_flag_set_the_symmetry(tmp_path):
    from typer.testing import CliRunner

    from phasegad.cli.app import app

    study, out = tmp_path / "study.toml", tmp_path / "out.nc"
    study.write_text('grid.n = 32\nmodel.symmetry = "-x, -y"')
    assert pg.read_study(study).model.symmetry == "-x, -y"
    assert pg.read_study(study, symmetry="none").model.symmetry is None
    both = ["-x, -y", "x + 1/2, y, -phi"]
    flags = ["--symmetry", both[0], "--symmetry", both[1], "--index", "0", "--out", str(out)]
    assert CliRunner().invoke(app, ["solve", str(study), *flags]).exit_code == 0
    assert pg.read_study(out).model.symmetry == both


def test_a_parameter_or_a_field_may_still_be_called_symmetry(tmp_path):
    class Own(pg.PhaseField):
        defaults = {"symmetry": 4.0}  # noqa: RUF012

        def symbol(self, k2):
            return self.symmetry * k2

    assert Own(SQUARE).symmetry == 4 and Own(SQUARE, symmetry=6).symmetry == 6
    study = tmp_path / "study.toml"
    study.write_text('[model]\npotential = "cos(symmetry*phi)"\nparameters = { symmetry = 2 }')
    model = pg.read_study(study, symmetry=3).model
    assert model.symmetry == 3 and model.symmetry_group is None
    named = pg.PDE(pg.Grid(8), {"symmetry": "lap(symmetry)"}, mean=0, symmetry="-x, -symmetry")
    assert named.discretise().space.dimension == 3
