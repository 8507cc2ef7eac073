"""Check that a model's equations have its `symmetry`, and find the term that breaks it if not.

The drift must commute with each generator: b(Tφ) = T b(φ). That is tested at a random smooth state
of the model's own amplitude. The flow, the walls and the bulk are tested apart, so that a strong
one cannot hide a weak one.
"""

import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError
from phasegad.fields.discretisation import FieldDiscretisation
from phasegad.formulas.tape import Term
from phasegad.spectral.modes import interleaved
from phasegad.spectral.motions import Motion

# A difference between a term and its image under this share of the term is rounding.
ROUNDING = 1e-10
# The random state has the mode numbers up to this.
HIGHEST_MODE = 3
# It lies about the first of these values at which the equations are defined.
CENTRES = (
    0.0,
    *(sign * 1.5 ** (k * way) for k in range(60) for sign in (1, -1) for way in (1, -1)),
)

# From formulas by their labels: the parts of the drift, each after the number of its field.
Forces = Callable[[Mapping[str, str]], list[tuple[int, Term]]]


def check_symmetry(full: FieldDiscretisation, formulas: Mapping[str, str], forces: Forces) -> None:
    """Raise `InputError` unless the model of `full` has its symmetry at its present parameters."""
    group = full.system.symmetry_group
    assert group is not None
    with np.errstate(all="ignore"):
        x, parts = _random_state(full), forces(formulas)
        for motion, text in zip(group.generators, group.texts, strict=True):
            cause = _cause_in_means(full, motion) or _cause_in_flow(full, motion)
            cause = cause or _cause_in_wall_values(full, motion)
            if cause := cause or _Comparison(full, motion, x).cause(parts, formulas, forces):
                raise InputError(
                    f'The equations lack the symmetry "{text}": {cause} breaks it. '
                    "Choose another symmetry, or leave it out."
                )


def _cause_in_means(full: FieldDiscretisation, motion: Motion) -> str | None:
    for name, mean, sign in zip(
        full.system.fields, full.tables.means, motion.field_signs, strict=True
    ):
        if mean and sign < 0:
            return f"the conserved mean {mean:g} of {name}"
    return None


def _cause_in_wall_values(full: FieldDiscretisation, motion: Motion) -> str | None:
    for field, values in full.tables.wall_values.items():
        axes = values.condition.axes
        if {motion.order[axis] for axis in axes} == set(axes):
            image = motion.field_signs[field] * motion.moved(values.lift, full.grid)
            if abs(image - values.lift).max() <= values.rounding + ROUNDING * np.ptp(values.lift):
                continue
        return f"the wall_value of {values.field}"
    return None


def _cause_in_flow(full: FieldDiscretisation, motion: Motion) -> str | None:
    if (flow := full.tables.velocity) is None:
        return None
    for axis, u in enumerate(flow.components):
        expected = motion.signs[axis] * flow.components[motion.order[axis]]
        if abs(motion.moved(u, full.grid) - expected).max() > ROUNDING * max(flow.speeds):
            gamma = full.system.parameters["gamma"]
            return f"the flow's component u_{full.grid.axes[axis]}, at gamma = {gamma:g},"
    return None


class _Comparison:
    """Terms at the vector `x`, against the same terms at its image under a `motion`."""

    def __init__(self, full: FieldDiscretisation, motion: Motion, x: Array) -> None:
        self._full, self._motion, self._x = full, motion, x
        fields = full.decode(x).reshape(-1, *full.grid.shape)
        images = [self._image(values, field) for field, values in enumerate(fields)]
        self._moved = _low_modes(full, np.array(images))

    def cause(
        self, parts: list[tuple[int, Term]], formulas: Mapping[str, str], forces: Forces
    ) -> str | None:
        """The term that keeps one of the `parts` from having the symmetry, if any does."""
        for position, part in enumerate(parts):
            defect, size = self._defect(*part)
            if defect <= ROUNDING * size:
                continue
            for label, text in formulas.items():
                # The culprit is the term without which the defect is least.
                left = {
                    term: self._defect(*forces({**formulas, label: rest})[position])[0]
                    for term, rest in _terms(text)
                }
                if left[term := min(left, key=left.__getitem__)] < 0.999 * defect:
                    return f"the term {term} in {label}{self._values_in(term)}"
            return f"the equation of {self._full.system.fields[part[0]]}, with its energy,"
        return None

    def _defect(self, field: int, term: Term) -> tuple[float, float]:
        """The norms of b(Tφ) − T b(φ) and of b(φ), in which short waves count for little."""
        basis, values = self._full.space.basis, self._full.tables.on_grid(term)
        image = self._image(values(self._x), field)
        defect, size = (
            norm(basis.encode(each) * np.sqrt(basis.smoothing))
            for each in (values(self._moved) - image, image)
        )
        return float(np.nan_to_num(defect, nan=np.inf, posinf=np.inf)), size

    def _image(self, values: Array, field: int) -> Array:
        return self._motion.field_signs[field] * self._motion.moved(values, self._full.grid)

    def _values_in(self, term: str) -> str:
        parameters, words = self._full.system.parameters, re.findall(r"\w+", term)
        values = [f"{name} = {value:g}" for name, value in parameters.items() if name in words]
        return f", at {' and '.join(values)}," if values else ""


def _terms(text: str) -> Iterator[tuple[str, str]]:
    """Each term of the sum `text`, and the sum without it."""
    starts, depth = [0], 0
    for position, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        before = text[:position]
        follows_operand = re.search(r"[\w.)]\s*$", before)
        is_exponent = re.search(r"(?<!\w)[\d.]+[eE]$", before)
        if character in "+-−–" and not depth and follows_operand and not is_exponent:
            starts.append(position)
    for first, last in zip(starts, [*starts[1:], len(text)], strict=True):
        rest = f"{text[:first]} {text[last:]}".strip()
        yield text[first:last].lstrip("+-−– ").strip(), rest or "0"


def _random_state(full: FieldDiscretisation) -> Array:
    """A vector of low modes at which the drift is finite."""
    shape = (full.space.count, *full.grid.shape)
    white = np.random.default_rng(0).standard_normal(shape)
    pattern = full.space.decode(full.space.encode(white) * _is_low(full)).reshape(len(white), -1)
    pattern /= abs(pattern).max(axis=1, keepdims=True)
    for centre in CENTRES:
        uniform = full.linearize(_low_modes(full, np.full(shape, centre)))
        if not np.isfinite(uniform.drift).all():
            continue
        sizes = full.system.known_sizes
        sizes = np.nan_to_num(uniform.amplitudes, nan=1.0) if sizes is None else sizes
        change = full.space.encode(sizes[:, None] * pattern) * _is_low(full)
        for share in 0.7 / 4.0 ** np.arange(6):
            if np.isfinite(full.linearize(x := uniform.x + share * change).drift).all():
                return x
    raise InputError(
        "symmetry: the drift is NaN or infinite near every uniform state, so the symmetry cannot "
        "be checked. Check the formulas and the mean, or leave it out."
    )


def _low_modes(full: FieldDiscretisation, fields: Array) -> Array:
    """The vector of `fields` without its high modes, whose rounding derivatives would magnify."""
    return full.encode(fields.reshape(full.space.shape)) * _is_low(full)


def _is_low(full: FieldDiscretisation) -> Array:
    modes = full.space.basis.modes
    highest = np.max(np.broadcast_arrays(*map(abs, modes.numbers)), axis=0)
    return full.space.free & np.tile(interleaved(highest <= HIGHEST_MODE), full.space.count)
