"""The examples in the docstrings of public names run as they stand, with their own imports."""

import doctest

import pytest

import phasegad


@pytest.mark.parametrize("name", [name for name in phasegad.__all__ if name != "__version__"])
def test_the_examples_of_a_public_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docstrings = doctest.DocTestFinder().find(getattr(phasegad, name), name, globs={})
    assert any(docstring.examples for docstring in docstrings)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    runner, failures = doctest.DocTestRunner(verbose=False, optionflags=flags), []
    for docstring in docstrings:
        runner.run(docstring, out=failures.append)
    assert not runner.failures, "".join(failures)
