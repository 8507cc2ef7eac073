"""The examples of released manuals still run unchanged.

`released` holds the code blocks of each page of the manual at 28b7730, and a folder within it
those at dcc59f9. A statement or command is left out here if today's manual, or an earlier page,
runs it with the same history: the same earlier steps that share variables or files with it.
"""

import ast
import re

import pytest

from tests.test_manual import PAGES, ROOT, run_steps, steps_of

FILE_NAME = re.compile(r"[\w-]+\.[a-z]\w*")


def nodes_of(step):
    return list(ast.walk(ast.parse(step.code))) if step.language == "python" else []


def names_in(step):
    """The names that a step mentions, those that it binds, and the files that it names."""
    nodes = nodes_of(step)
    names = [node for node in nodes if isinstance(node, ast.Name)]
    bound = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    bound |= {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant)]
    files = set(FILE_NAME.findall(" ".join(texts) if nodes else step.code))
    return {node.id for node in names} | bound, bound, files


def histories(steps):
    """For each step, its position and those of all the earlier steps that could affect it."""
    names = [names_in(step) for step in steps]
    variables = {name for _, bound, _ in names for name in bound}
    touched = [(mentioned & variables) | files for mentioned, _, files in names]
    for last in range(len(steps)):
        positions, needed = [last], set(touched[last])
        for earlier in reversed(range(last)):
            if touched[earlier] & needed:
                positions.append(earlier)
                needed |= touched[earlier]
        yield positions


def steps_left(steps, known):
    """The steps that are needed for histories that are not `known`, which then join those."""
    chosen = set()
    for positions in histories(steps):
        if (history := tuple(steps[i] for i in positions)) not in known:
            known.add(history)
            chosen.update(positions)
    if chosen:
        chosen |= {i for i, step in enumerate(steps) if step.code.startswith(("import ", "from "))}
    return [steps[i] for i in sorted(chosen)]


def released_pages():
    known, folder = set(), ROOT / "tests" / "released"
    for page in PAGES:
        steps_left(steps_of(page), known)
    for page in sorted(folder.rglob("*.txt")):
        if steps := steps_left(steps_of(page), known):
            yield pytest.param(steps, id=str(page.relative_to(folder).with_suffix("")))


@pytest.mark.slow
@pytest.mark.parametrize("steps", list(released_pages()))
def test_a_released_page(steps, tmp_path):
    run_steps(steps, tmp_path)


@pytest.mark.parametrize(
    ("language", "today", "released", "left"),
    [
        ("python", "a = 1\nb = 2\nf(a)", "a = 1  # a remark\nf(a)", ""),
        ("python", "import m\na = 1\nb = 2", "import m\na = 1\nb = 2\nf(a)", "import m|a = 1|f(a)"),
        ("python", "a = 1\nb = a\nf(b)", "a = 2\nb = a\nf(b)", "a = 2|b = a|f(b)"),
        ("python", "a = []\na.pop()\nf(a)", "a = []\nf(a)", "a = []|f(a)"),
        ("python", "f('a.nc')\ng('a.nc')", "h('a.nc')\ng('a.nc')", "h('a.nc')|g('a.nc')"),
        ("sh", "phasegad f a.nc\nphasegad g b.nc", "phasegad g b.nc", ""),
        ("sh", "phasegad f a.nc\nphasegad g a.nc", "phasegad g a.nc", "phasegad g a.nc"),
    ],
)
def test_a_step_is_left_out_only_if_its_history_is_the_same(
    language, today, released, left, tmp_path
):
    known, page = set(), tmp_path / "page.md"
    for code in (today, released):
        page.write_text(f"```{language}\n{code}\n```")
        steps = steps_left(steps_of(page), known)
    assert "|".join(step.code for step in steps) == left
