"""The examples of the manual at 28b7730, kept in `released`, still run unchanged."""

import pytest

from tests import test_manual
from tests.test_manual import ROOT, blocks


@pytest.mark.slow
@pytest.mark.parametrize("old", sorted(ROOT.glob("tests/released/*.txt")), ids=lambda old: old.stem)
def test_a_released_page(old, tmp_path):
    [page] = [each for each in test_manual.PAGES if each.stem == old.stem]
    languages = ("toml", "python", "sh")
    if any(blocks(old, each) != blocks(page, each) for each in languages):  # else it is run there
        test_manual.test_the_examples_of_a_page_run_and_its_links_lead_somewhere(old, tmp_path)
