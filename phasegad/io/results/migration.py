"""Bring the contents of a file of format 1 or 2 up to today's format, as it is read.

Those formats tell how a computation ended only in sentences. This is the one module that reads a
sentence. The phrases here are those that the releases wrote, so they must never be reworded.
"""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from phasegad.core.record import LazyMapping, Row, Variable, free_name, mapped
from phasegad.io.results.layout import users_names
from phasegad.results.ending import Ending
from phasegad.results.saddle import WARNING
from phasegad.results.variables import ENDING

Attributes = Mapping[str, Any]
# Regular expressions, of which the first that is found in a sentence gives its ending.
Phrases = Mapping[str, Ending]

_OUT_OF_POINTS = "points that max_points allows"
_SELECTED = "were selected (or joined )?from the run's own"
_TOO_COARSE = "The grid is too coarse"

_SOLUTION: Phrases = {
    "^Converged to": Ending.CONVERGED,
    "^The search failed with": Ending.ERROR,  # an exception, or a lost worker
    "^One image of a path": Ending.EDITED,
    "no index is known|could be confirmed|too inexact to give an index": Ending.UNCERTAIN_INDEX,
    "a state of index .*Try another start, or index": Ending.WRONG_INDEX,
    "the GAD met a state with eigenvalues": Ending.WRONG_INDEX,
    "rounding holds its residual|^Ran out of samples": Ending.INACCURATE,
    "^The residual is still|had not settled after|need more max_rounds": Ending.STEP_LIMIT,
    "^The drift became NaN": Ending.BLEW_UP,
    "": Ending.NOT_FOUND,
}
_PATH: Phrases = {"^A local minimum of the action": Ending.CONVERGED, "": Ending.NOT_FOUND}
_FAILED_RATE: Phrases = {
    "steps ran out first": Ending.STEP_LIMIT,
    "A replica blew up": Ending.BLEW_UP,
    "^The weak-noise formula does not hold|^Rate .* by the weak-noise": Ending.INACCURATE,
    "": Ending.NOT_FOUND,
}
_END_OF_BRANCH: Phrases = {
    _OUT_OF_POINTS: Ending.STEP_LIMIT,
    "^stopped": Ending.NO_STEP,
    "": Ending.COMPLETE,
}
_INCOMPLETE_BRANCH: Phrases = {
    _SELECTED: Ending.EDITED,
    "The run was interrupted": Ending.INTERRUPTED,
    _OUT_OF_POINTS: Ending.STEP_LIMIT,
    " stopped at ": Ending.NO_STEP,
    "could not be explained": Ending.UNEXPLAINED,
    "": Ending.FAILED_POINTS,
}
_INCOMPLETE_RUN: Mapping[str, Phrases] = {
    "trajectory": {
        _SELECTED: Ending.EDITED,
        "^The solution blew up": Ending.BLEW_UP,
        "": Ending.INTERRUPTED,
    },
    "sweep": {"": Ending.INTERRUPTED},
    "branch": _INCOMPLETE_BRANCH,
    "curve": _INCOMPLETE_BRANCH,
    # A landscape whose first search failed has the status of that search.
    "landscape": {_SELECTED: Ending.EDITED, "The budget ran out": Ending.STEP_LIMIT, **_SOLUTION},
}


def migrated(attributes: Attributes, variables: Row) -> tuple[dict[str, Any], Row]:
    """The attributes and variables of a file, with those that its format lacks."""
    if not _is_old(attributes):
        return dict(attributes), variables
    added = _added_variables(attributes, variables)
    attributes = migrated_attributes(attributes)
    if "model" in attributes:
        attributes["model"] = _without_time(attributes["model"])
    is_whole_sweep = attributes["phasegad_result"] == "sweep" and attributes.get("complete")
    if is_whole_sweep and not np.all(variables["converged"].data):
        attributes["ending"] = Ending.FAILED_POINTS.value
    return attributes, variables | added


def migrated_attributes(attributes: Attributes) -> dict[str, Any]:
    """The attributes alone. They cannot tell whether a complete sweep has points that failed."""
    kind, outcome = attributes.get("phasegad_result", ""), str(attributes.get("outcome", ""))
    if not _is_old(attributes) or kind not in _INCOMPLETE_RUN:
        return dict(attributes)
    is_complete = attributes.get("complete", True)
    added: dict[str, Any] = {
        "ending": Ending.COMPLETE.value if is_complete else _ending(outcome, _INCOMPLETE_RUN[kind])
    }
    if kind == "trajectory" and (warning := _warning(outcome)):
        added["warning"] = warning
    if kind == "landscape":
        count = re.match(r"(\d+) state", outcome)
        added["state_count"] = int(count[1]) if count else 1
    return {**attributes, **added}


def migrated_rows(
    attributes: Attributes, rows: Sequence[Mapping[str, Variable]]
) -> Sequence[Mapping[str, Variable]]:
    """The rows of a checkpoint, whose fields are still read only when they are asked for."""

    def migrated_row(row: Mapping[str, Variable]) -> Mapping[str, Variable]:
        added = _added_variables(attributes, row)
        return LazyMapping(
            list(dict.fromkeys([*row, *added])),
            lambda name: (added if name in added else row)[name],
        )

    return mapped(migrated_row, rows) if _is_old(attributes) else rows


def settings_for_resuming(attributes: Attributes, wanted: str) -> str:
    """The settings of a file. The default tolerance of format 1 counts as today's, if `wanted`."""
    if attributes["phasegad_format"] == 1 and '"tolerance": null' in wanted:
        return attributes["settings"].replace('"tolerance": 1e-10', '"tolerance": null')
    return attributes["settings"]


def _without_time(model: str) -> str:
    """The model with T for each t, where it declares only T. A t would now be read as the time."""
    description = json.loads(model)
    declared = {*users_names(description), *(description.get("equations") or ())}
    if "t" in declared or "T" not in declared:
        return model

    def respelled(part: Any) -> Any:
        if isinstance(part, dict):
            return {key: respelled(each) for key, each in part.items()}
        if isinstance(part, list):
            return [respelled(each) for each in part]
        return re.sub(r"\bt(?![^\W⁰¹²³⁴⁵⁶⁷⁸⁹])", "T", part) if isinstance(part, str) else part

    return json.dumps(respelled(description))


def _is_old(attributes: Attributes) -> bool:
    return attributes["phasegad_format"] < 3


def _added_variables(attributes: Attributes, variables: Mapping[str, Variable]) -> Row:
    kind = attributes["phasegad_result"]
    if kind == "trajectory" or "model" not in attributes or "status" not in variables:
        return {}
    status = variables["status"]
    phrases = _PATH if kind == "path" else _SOLUTION
    if kind == "rate":
        phrases = {"": Ending.CONVERGED} if np.all(variables["converged"].data) else _FAILED_RATE
    added = {"ending": _read_each(status, lambda text: _ending(text, phrases), ENDING.meaning)}
    if kind not in ("path", "rate"):
        added["warning"] = _read_each(status, _warning, WARNING.meaning)
    if kind in ("branch", "curve"):
        added["branch_ending"] = _read_each(
            variables["point_ending"],
            lambda text: text and _ending(text, _END_OF_BRANCH),
            "why the branch ends here, as a word",
        )
    taken = users_names(json.loads(attributes["model"]))
    return {free_name(name, taken): variable for name, variable in added.items()}


def _read_each(sentences: Variable, read: Callable[[str], str], meaning: str) -> Variable:
    words = [read(str(each)) for each in np.ravel(sentences.data)]
    return Variable(sentences.dims, np.array(words, str).reshape(np.shape(sentences.data)), meaning)


def _ending(sentence: str, phrases: Phrases) -> str:
    return next(ending.value for phrase, ending in phrases.items() if re.search(phrase, sentence))


def _warning(status: str) -> str:
    found = re.search(f"{_TOO_COARSE}.*? or more\\.|{_TOO_COARSE}.*", status)
    return found[0] if found else ""
