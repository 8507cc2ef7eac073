import os

import pytest
from hypothesis import Phase, settings
from threadpoolctl import threadpool_limits

from phasegad.core import run

# A failing search is too slow to shrink.
settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def private_wisdom_cache(tmp_path_factory):
    os.environ["PHASEGAD_CACHE"] = str(tmp_path_factory.mktemp("wisdom"))


class FakeClock:
    """A clock that stands still until a test sets `now`, or a `step` that each reading adds."""

    now = step = 0.0

    def __call__(self):
        self.now += self.step
        return self.now


@pytest.fixture
def fake_clock(monkeypatch):
    """The clock of time limits. With `step = 0.01`, a limit of 1 s ends near the 100th check."""
    monkeypatch.setattr(run, "clock", clock := FakeClock())
    return clock


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """Each core has a process of tests, so more threads for a dense check would only spin."""
    with threadpool_limits(1, "blas"):
        yield
