"""The options that every computing command shares, and how their text is read.

Nothing heavy is imported at the top of this package, so that `--help` answers at once.
"""

import functools
import inspect
import math
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from phasegad.cli.running import plain_warnings
from phasegad.core.errors import InputError

if TYPE_CHECKING:
    from phasegad.io.studies.study import Study
    from phasegad.systems.base import System

MOST_VALUES = 10**6
_NOT_NETCDF = (
    ".toml", ".py", ".png", ".pdf", ".svg", ".gif", ".mp4",
    ".npy", ".npz", ".mat", ".txt", ".csv", ".vti", ".vtk",
)  # fmt: skip

Out = Annotated[Path, Option(metavar="FILE.nc", help="The netCDF file to write.")]
Resume = Annotated[bool, Option("--resume", help="Keep the points that --out already holds.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Stop after this long, and save what there is.")
]
MaxPoints = Annotated[int, Option(help="Stop after this many points.")]


@dataclass(frozen=True)
class StudyOptions:
    """A study file and the flags that override it. None means that a flag was not given."""

    study: Annotated[
        Path | None,
        Argument(help="A study.toml, or a result.nc to go on from.", show_default=False),
    ] = None
    model: Annotated[
        str | None, Option(help="allen-cahn (the default), cahn-hilliard or swift-hohenberg.")
    ] = None
    flow: Annotated[
        str | None,
        Option(help="shear (the default), cellular, couette (that between y walls) or none."),
    ] = None
    gamma: Annotated[float | None, Option(help="The shear rate; 0 by default.")] = None
    kappa: Annotated[float | None, Option(help="The gradient coefficient; 0.01 by default.")] = None
    viscosity: Annotated[
        float | None, Option(help="Adds the Stokes flow that the field drives; none by default.")
    ] = None
    forcing_period: Annotated[
        str | None,
        Option(metavar="FORMULA", help="The period of formulas in t, like 2*pi/omega, or none."),
    ] = None
    set: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Any other parameter. Repeatable.")
    ] = None
    n: Annotated[
        str | None, Option("--n", help="Grid points: 128 (the default), 96x64 or 32x32x32.")
    ] = None
    length: Annotated[
        str | None, Option(help="The box: 1 (the default), 1.5x1, or a formula like 8*pi.")
    ] = None
    derivatives: Annotated[str | None, Option(help="spectral (the default) or fd2.")] = None
    walls: Annotated[
        str | None, Option(help="The axes that end in walls: y, xy, or none (the default).")
    ] = None
    wall_value: Annotated[
        str | None,
        Option(
            metavar="FORMULA",
            help="Fixed values on the walls: -1, a formula, or none. "
            "By field or axis: 'u=0;v=1', 'y=-1' or 'u.y=0'.",
        ),
    ] = None
    wall_energy: Annotated[
        str | None, Option(metavar="FORMULA", help="The energy per area of wall.")
    ] = None
    symmetry: Annotated[
        list[str] | None,
        Option(
            metavar="IMAGES",
            help="Confine the model to a symmetry, like '-x, -y' or 'x + 1/2, y, -phi'; or none. "
            "Repeatable.",
        ),
    ] = None
    start: Annotated[
        list[str] | None,
        Option(
            help="stripe-x, stripe-y, cross, droplet, nucleus, minus, zero, plus, a formula, "
            "FILE or FILE:VARIABLE. By field: 'u=stripe-x;v=0'. For an ODE: 1,0."
        ),
    ] = None
    index: Annotated[int | None, Option(help="Unstable directions; 1 by default.")] = None
    method: Annotated[
        str | None,
        Option(
            help="simplified (the default), simplified-adjoint, original or gradient. "
            "For rate: splitting (the default) or kramers."
        ),
    ] = None
    tolerance: Annotated[
        float | None, Option(help="For the residual, in your units; by default relative.")
    ] = None
    seed: Annotated[int | None, Option(help="For the perturbations; 0 by default.")] = None
    max_steps: Annotated[
        int | None, Option(help="The most GAD steps in a search for a saddle; 20000 by default.")
    ] = None
    time_limit: TimeLimit = None

    def read(self, default_start: str = "stripe-x", many_starts: bool = False) -> "Study":
        from phasegad.io.studies.study import study_from

        if self.start and len(self.start) > 1 and not many_starts:
            raise InputError("--start is given twice. Only sweep takes several starts.")
        apart = ("study", "set", "time_limit")
        flags = {name: value for name, value in vars(self).items() if name not in apart}
        flags |= {"n": self.n and grid_size(self.n), "start": self.start and self.start[0]}
        flags |= {"kind": flags.pop("model"), "length": self.length and box_size(self.length)}
        flags["symmetry"] = self.symmetry or None
        overrides = {name: value for name, value in flags.items() if value is not None}
        if self.wall_value is not None:
            overrides["wall_value"] = wall_values(self.wall_value)
        if (period := self.forcing_period) is not None:
            overrides["forcing_period"] = None if period.strip().lower() == "none" else period
        values = overrides["parameters"] = {}
        for assignment in self.set or ():
            name, _, value = (part.strip() for part in assignment.partition("="))
            if name in values or (name in ("gamma", "kappa", "viscosity") and name in overrides):
                raise InputError(f"--set {assignment}: {name} is given twice.")
            values[name] = number(value, f"--set {name}=")
        with plain_warnings():
            study = study_from(self.study, overrides, default_start, _tell)
        if self.time_limit is None:
            return study
        return replace(study, options=study.options | {"time_limit": self.time_limit})

    def refuse(self, command: str, *names: str) -> None:
        """Say so if a flag was given that would have no effect."""
        for name in names:
            if getattr(self, name) is not None:
                flag = name.replace("_", "-")
                raise InputError(f"{command} has no use for --{flag}. Leave it out.")

    def note_replaced(self, *parameters: str) -> None:
        """Say so if a flag sets one of the `parameters` that --values varies."""
        for name in set(parameters) & {"gamma", "kappa"}:
            if getattr(self, name) is not None:
                _tell(f"Note: --values takes the place of --{name}.")

    def check_output(self, out: Path, *other_inputs: str, may_update: bool = False) -> None:
        """Refuse an `out` that cannot be written, or whose writing would destroy an input.

        A command that `may_update` its input can replace a saddle by the one that it leads to.
        """
        from phasegad.core.atomic import writable

        target = writable(out)
        if self.reads(target, *other_inputs) and not (may_update and _holds_a_saddle(target)):
            raise InputError(f"--out {out} would overwrite an input. Choose another name.")
        if target.suffix.lower() in _NOT_NETCDF:
            raise InputError(f"--out {out}: results are netCDF files, so end the name in .nc.")

    def reads(self, file: Path, *other_inputs: str) -> bool:
        """Whether the study, a start or one of the `other_inputs` is in this `file`."""
        from phasegad.io.studies.starts import files_in
        from phasegad.io.studies.study import study_files

        if not (file := file.expanduser()).is_file():
            return False
        inputs = files_in([*(self.start or ()), *other_inputs], Path())
        inputs += study_files(self.study) if self.study else []
        return any(each.samefile(file) for each in inputs)


def _holds_a_saddle(path: Path) -> bool:
    from phasegad.io.results.handles import opened

    if path.suffix != ".nc":
        return False
    with opened(path) as file:
        return getattr(file, "phasegad_result", None) == "saddle"


def read_start(text: str, model: "System") -> Any:
    """Read a further start from the command line. If it is a file, say how it was read."""
    from phasegad.io.studies.starts import resolve_start

    return resolve_start(text, model, Path(), _tell)


def _tell(line: str) -> None:
    print(line, file=sys.stderr)


def with_study(command: Callable[..., None]) -> Callable[..., None]:
    """Give `command` the shared options, which arrive as its first argument."""
    shared = inspect.signature(StudyOptions).parameters
    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared.values())]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        command(StudyOptions(**{name: arguments.pop(name) for name in shared}), **arguments)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def grid_size(text: str) -> int | list[int]:
    if not re.fullmatch(r"\d{1,18}( *[xX×] *\d{1,18}){0,2}", text.strip()):
        raise InputError(
            f"--n must be positive whole numbers like 128, 96x64 or 32x32x32, not {text!r}."
        )
    sizes = [int(each) for each in re.split("[xX×]", text)]
    return sizes if len(sizes) > 1 else sizes[0]


def box_size(text: str) -> str | list[str]:
    """Split the text of --length into a formula for each axis, or keep one for all."""
    lengths = re.split(r"(?:(?<![A-Za-z])|(?<=pi))[xX×]", text)  # the x of exp parts nothing
    return lengths if len(lengths) > 1 else text


def wall_values(text: str) -> str | dict[str, Any] | None:
    """Read the text of --wall-value: none, a formula, or several like "u=0;v.y=1"."""
    if "=" not in text:
        return None if text.strip().lower() == "none" else text
    found: dict[str, Any] = {}
    for assignment in filter(str.strip, text.split(";")):
        name, _, formula = (part.strip() for part in assignment.partition("="))
        outer, _, key = name.rpartition(".")
        table = found.setdefault(outer, {}) if outer else found
        if not formula or not isinstance(table, dict) or key in table:
            raise InputError(
                f"--wall-value must give each field or axis one value, as in 'u=0;v=1', "
                f"not {text!r}."
            )
        table[key] = formula
    return found


def number(text: str, flag: str) -> float:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{flag} needs a finite number, not {text!r}.")
    return value


def interval(text: str) -> list[float]:
    ends = re.split("[:,]", text)
    if len(ends) != 2:
        raise InputError(f"--bounds must be LOW:HIGH, as in -0.4:0, not {text!r}.")
    return [number(each, "--bounds") for each in ends]


def value_list(text: str) -> list[float]:
    """The numbers in "0.005,0.02,0.035" or in "START:STOP:COUNT"."""
    if ":" not in text:
        if re.search(r"(^|,)\s*0\d", text):
            raise InputError(f"--values {text}: write decimals with a point, as in 0.005,0.02.")
        return [number(each, "--values") for each in text.split(",")]
    *ends, count = text.split(":")
    if len(ends) != 2 or not count.strip().isdecimal() or not 1 <= float(count) <= MOST_VALUES:
        raise InputError(
            f"--values must be START:STOP:COUNT with COUNT from 1 to {MOST_VALUES}, not {text!r}."
        )
    import numpy as np

    return np.linspace(
        number(ends[0], "--values"), number(ends[1], "--values"), int(count)
    ).tolist()
