import numpy as np
import pytest

import phasegad as pg
from phasegad.core.notice import Notice
from phasegad.io.results.checkpoint import Checkpoint
from tests.helpers import sheared
from tests.reference import LAMELLAR

# The rotation is orthogonal to the gradient, so the action is twice the barrier of 1/4.
ROTATING = pg.ODE({"x": "x - x^3 - y/4", "y": "-y + (x^3 - x)/4"})


class Interrupted(Checkpoint):
    def save_draft(self, record, **options):
        super().save_draft(record, **options)
        raise KeyboardInterrupt


@pytest.fixture
def draft(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        pg.minimum_action_path(ROTATING, [-1, 0], [0, 0], checkpoint=Interrupted(tmp_path / "a.nc"))
    return tmp_path / "a.nc"


def test_an_interrupted_path_goes_on_from_its_draft(draft):
    assert pg.load(draft).ending == "interrupted" and not pg.load(draft).converged
    reports, checkpoint = [], pg.Checkpoint(draft, resume=True)
    with pytest.raises(pg.InputError, match="joins other states"):
        pg.minimum_action_path(ROTATING, [1, 0], [0, 0], checkpoint=checkpoint)
    for _ in range(2):  # the second time, there is nothing left to do
        reports.clear()
        path = pg.minimum_action_path(
            ROTATING, [-1, 0], [0, 0], checkpoint=checkpoint, progress=reports.append
        )
        assert abs(path.action - 0.5) < path.action_error and pg.load(draft).action == path.action
    assert [each.stage for each in reports] == ["ends"]


def test_a_draft_outlasts_a_run_that_has_no_time_and_a_new_run(draft, fake_clock):
    before, fake_clock.step = draft.read_bytes(), 1
    checkpoint = pg.Checkpoint(draft, resume=True)
    pg.minimum_action_path(ROTATING, [-1, 0], [0, 0], checkpoint=checkpoint, time_limit=0.5)
    with pytest.warns(Notice, match="unfinished"):
        pg.minimum_action_path(pg.ODE({"x": "x - x^3"}), [-1], [0], checkpoint=Checkpoint(draft))
    assert draft.with_name("a.unfinished-1.nc").read_bytes() == before


@pytest.mark.parametrize("end", ["stripe-x", "plus"])
def test_the_barrier_is_the_highest_energy_on_the_way(end):
    path = pg.minimum_action_path(sheared(0, kappa=0.01), "minus", end)
    assert path.barrier == pytest.approx(LAMELLAR, rel=1e-4) == path.to_dataset().barrier.item()
    assert np.isnan(pg.minimum_action_path(pg.ODE({"x": "x - x^3"}), [-1], [0]).barrier)
