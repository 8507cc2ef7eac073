"""Judges of results. They read a result's numbers, and import nothing from phasegad."""

import numpy as np


class Wrong(Exception):
    """A result claims something that is false."""


def require(condition, flaw):
    if not condition:
        raise Wrong(flaw)


def require_close(name, found, exact, tolerance):
    require(np.shape(found) == np.shape(exact), f"{name}: {found}, and not {exact}")
    error = abs(np.subtract(found, exact))
    require(np.all(error <= tolerance), f"{name}: off by {error.max(initial=0):.2g}")


def judge_spectrum(saddle, index, real_parts, errors):
    """Judge the index, as far as the judge's own `errors` let it tell, and the first eigenvalue.

    `real_parts` fall. An `index` of None means that any was acceptable.
    """
    surely, possibly = np.sum(real_parts > errors), np.sum(real_parts > -errors)
    require(index in (None, saddle.index), f"index {index} was asked for")
    require(surely <= saddle.index <= possibly, f"the true eigenvalues are {real_parts[:6]}")
    leading = saddle.eigenvalues[0].real
    slack = np.ravel(errors)[0] + saddle.eigenvalue_errors[0] + 1e-4 * abs(leading)
    require_close(f"the first eigenvalue, {real_parts[0]:.6g}", leading, real_parts[0], slack)


def jacobian_of(drift, state):
    """The dense Jacobian by complex steps, exact to rounding. `drift` takes a stack of states."""
    steps = np.eye(state.size).reshape(state.size, *state.shape)
    return 1e40 * drift(state + 1e-40j * steps).imag.reshape(state.size, state.size).T


def falling_real_parts(matrix):
    return np.sort(np.linalg.eigvals(matrix).real)[::-1]
