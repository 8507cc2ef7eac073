"""Rules on the package's source, checked on its syntax trees."""

import ast
import functools
import graphlib
import re
from pathlib import Path

import pytest

from phasegad.results.ending import Ending

ROOT = Path(__file__).parents[1]
# Files of old releases have no `ending`, so their migration must tell it from the status.
MIGRATION = "phasegad.io.results.migrat"
SENTENCES = {"status", "outcome", "point_ending", "warning", "message"}
# These belong to other libraries, whose `status` is a fixed word.
FOREIGN = {"client.status", "process.status", "solver.status", "solution.status"}
# Before Python 3.14, tomllib tells the line of a mistake in its message alone.
TOML_LINE = r"re.search('at line (\\d+)', str(error))"
READING_METHODS = {
    "startswith", "endswith", "partition", "rpartition", "split", "rsplit", "find", "rfind",
    "index", "count", "replace", "removeprefix", "removesuffix",
}  # fmt: skip
REGEX_FUNCTIONS = {"match", "fullmatch", "search", "findall", "finditer", "split", "sub"}


@functools.cache
def modules():
    trees = {}
    for path in sorted(ROOT.glob("phasegad/**/*.py")):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        trees[name] = ast.parse(path.read_text(encoding="utf-8"))
    return trees


def imported(tree, known):
    """The `known` modules that a tree imports anywhere: also for types, and inside functions."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            names.update(each if each in known else node.module for each in members)
    return names & set(known)


def circle_in(trees):
    graph = {name: imported(tree, trees) for name, tree in trees.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def is_sentence(node):
    """Whether an expression is a status or an error's message, perhaps converted or sliced."""
    match node:
        case ast.Name(name):
            return name in SENTENCES
        case ast.Attribute(attr=name) if name in SENTENCES:
            return ast.unparse(node) not in FOREIGN
        case ast.Subscript(slice=ast.Constant(key)) if key in SENTENCES:
            return True
        case ast.Call(ast.Attribute(attr="get"), [ast.Constant(key), *_]):
            return key in SENTENCES
        case ast.Call(ast.Name("str"), [argument]):
            return ast.unparse(argument) == "error" or is_sentence(argument)
        case ast.Call(inner) | ast.Attribute(inner) | ast.Subscript(inner):
            return is_sentence(inner)
    return False


def reads_a_sentence(node):
    match node:
        case ast.Compare(left, operators, others):
            asks_for_none = isinstance(operators[0], ast.Is | ast.IsNot)
            return not asks_for_none and any(map(is_sentence, [left, *others]))
        case ast.Match(subject):
            return is_sentence(subject)
        case ast.Call(ast.Attribute(owner, method), arguments):
            return (method in READING_METHODS and is_sentence(owner)) or (
                method in REGEX_FUNCTIONS and any(map(is_sentence, arguments))
            )
    return False


def test_no_modules_import_each_other_in_a_circle():
    assert circle_in(modules()) == []


@pytest.mark.parametrize(
    "code",
    ["import p.a", "from p import a", "if TYPE_CHECKING: from p.a import A", "def f(): import p.a"],
)
def test_a_circle_is_noticed(code):
    trees = {"p.a": ast.parse("from p.b import B"), "p.b": ast.parse(code)}
    assert set(circle_in(trees)) == {"p.a", "p.b"}


def test_no_code_reads_a_status_or_a_message():
    readers = [
        f"{name}:{node.lineno}: {ast.unparse(node)}"
        for name, tree in modules().items()
        if not name.startswith(MIGRATION)
        for node in ast.walk(tree)
        if reads_a_sentence(node) and ast.unparse(node) != TOML_LINE
    ]
    assert not readers, "\n".join(readers)


@pytest.mark.parametrize(
    ("code", "is_reading"),
    [
        ("saddle.status.startswith('No')", True),
        ("'failed' in row['status']", True),
        ("status.lower()[:2] == 'no'", True),
        ("str(attributes.get('outcome')).partition(':')", True),
        ("re.split(' ', str(dataset['status'].item()))", True),
        ("PATTERN.match(status)", True),
        ("'unknown' in str(error)", True),
        ("'status' in variables", False),
        ("f'{saddle.status} More.'", False),
        ("saddle.ending == 'converged'", False),
    ],
)
def test_reading_a_sentence_is_noticed(code, is_reading):
    assert any(map(reads_a_sentence, ast.walk(ast.parse(code)))) == is_reading


def test_the_manual_lists_every_ending():
    table = (ROOT / "docs/api.md").read_text(encoding="utf-8").split("## Endings")[1].split("##")[0]
    assert re.findall(r"^\| `([\w-]+)`", table, re.MULTILINE) == ["ending", *Ending]


def test_the_files_that_the_guide_names_exist():
    guide = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    named = re.findall(r"`([\w/]+\.(?:py|md))`", guide)
    folders = (ROOT, ROOT / "phasegad")
    assert named and [n for n in named if not any((f / n).exists() for f in folders)] == []
