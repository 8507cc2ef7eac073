import os

import pytest
from hypothesis import Phase, settings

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
