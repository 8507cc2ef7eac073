import phasegad as pg
from tests.helpers import sheared


def test_a_result_shows_its_facts_and_escapes_its_text():
    def b(x, p):
        return p - x * x

    b.__name__ = "<b>"
    saddle = pg.find_saddle(pg.ODE(b, parameters={"p": 1}), [-1])
    assert "&lt;b&gt;" in saddle._repr_html_() and "energy" not in saddle._repr_html_()
    assert "fold at" in pg.follow_branch(saddle, "p", -1)._repr_html_()


def test_a_progress_bar_is_drawn_and_wiped(capsys):
    pg.sweep(sheared(n=16), "gamma", [0.01, 0.02], "stripe-x", progress=True)
    printed = capsys.readouterr()
    assert "#] 2/2" in printed.err and not printed.err.split("\r")[-2].strip() and not printed.out
