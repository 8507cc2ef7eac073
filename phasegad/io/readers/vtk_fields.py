"""Reads fields from VTK image data: .vti files, and legacy .vtk files of structured points."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.io.readers.choosing import Key, choose_part, choose_variable
from phasegad.io.readers.stored_field import Axis, Request, StoredField, Unusable
from phasegad.spectral.grid import AXES

_COLOR_SCALARS = re.compile(rb"\n[ \t]*COLOR_SCALARS\s+(\S+)\s+(\d+)(?=\s)", re.IGNORECASE)
_VALID, _GHOSTS = "vtkValidPointMask", "vtkGhostType"


def read_vtk(request: Request) -> StoredField:
    try:
        from vtkmodules.util.numpy_support import vtk_to_numpy
    except ImportError as error:
        raise InputError(
            f"Reading {request.path} needs VTK. Install it with: pip install 'phasegad[vtk]'"
        ) from error

    path = request.path
    try:
        contents = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    is_legacy = contents.lstrip().startswith(b"#")
    image = _legacy_image(path, contents) if is_legacy else _xml_image(path)
    variables: dict[str, Any] = {}
    places: dict[str, tuple[list[Axis], Array]] = {}
    for data, on_cells in ((image.GetPointData(), False), (image.GetCellData(), True)):
        points = _points(path, image, on_cells)
        axes = [*(Axis(name, points[name]) for name in AXES[::-1]), Axis("component")]
        shape = [len(points[name]) for name in AXES[::-1]]
        arrays: dict[str, Any] = {}
        for position in range(data.GetNumberOfArrays()):
            name = data.GetArrayName(position) or f"array {position}"
            if (array := data.GetArray(position)) is None:
                arrays[name] = Unusable("text")
            elif array.GetNumberOfTuples() == np.prod(shape):
                arrays[name] = vtk_to_numpy(array).reshape(*shape, -1)
            else:
                raise _unreadable(path)
        hidden_bit = 32 if on_cells else 2  # VTK's HIDDENCELL and HIDDENPOINT
        hidden = np.uint8(arrays.pop(_GHOSTS, 0)) & hidden_bit
        is_blank = (arrays.pop(_VALID, 1) == 0) | (hidden != 0)
        for name, values in arrays.items():
            name = f"cells/{name}" if name in variables else name
            variables[name], places[name] = values, (axes, is_blank)
    name, index = choose_variable(request, variables)
    values, (axes, is_blank) = variables[name], places[name]

    def read(key: Key) -> Array:
        if blanks := np.broadcast_to(is_blank, values.shape)[key].sum():
            raise InputError(
                f"{path}: {name} has no value at {blanks} of its points, according to {_VALID} or "
                f"{_GHOSTS}. Resample it within the bounds of the data."
            )
        return values[key]

    return choose_part(request, name, index, values.shape, axes, read)


def _xml_image(path: Path) -> Any:
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    image = _output(path, reader)
    if reader.GetNumberOfTimeSteps() > 1:
        raise InputError(f"{path} holds several times. Save the one that you want by itself.")
    return image


def _legacy_image(path: Path, contents: bytes) -> Any:
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader

    reader = vtkStructuredPointsReader()
    reader.ReadAllScalarsOn()
    reader.ReadAllVectorsOn()
    reader.ReadAllColorScalarsOn()
    reader.ReadAllNormalsOn()
    reader.ReadAllTensorsOn()
    reader.ReadAllTCoordsOn()
    reader.ReadAllFieldsOn()
    header = re.match(rb"(?:[^\n]*\n){2}\s*ascii", contents, re.IGNORECASE)
    if not header:  # the file is binary
        reader.SetFileName(str(path))
        image = _output(path, reader)
        for name, _ in _COLOR_SCALARS.findall(contents):
            _scale_colors(image, unquote(name))
        return image
    # VTK would round colors, which run from 0 to 1, to bytes.
    body = _COLOR_SCALARS.sub(
        rb"\nSCALARS \1 double \2\nLOOKUP_TABLE default", contents[header.end() :]
    )
    # VTK silently fills in the missing end of a text file. It reaches an array that is put after
    # the end only if it could read everything before.
    sentinel = "phasegad_end"
    body += f"\n\nFIELD end 1\n{sentinel} 1 1 int\n0\n".encode()
    reader.ReadFromInputStringOn()
    reader.SetInputString((header[0] + body).decode(errors="replace"))
    image = _output(path, reader)
    sections = (image.GetPointData(), image.GetCellData(), image.GetFieldData())
    if not any(section.HasArray(sentinel) for section in sections):
        raise _unreadable(path)
    for section in sections:
        section.RemoveArray(sentinel)
    return image


def _scale_colors(image: Any, name: str) -> None:
    """Replace the bytes of a binary file's colors by the values from 0 to 1 that they stand for."""
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

    for data in (image.GetPointData(), image.GetCellData()):
        if (array := data.GetArray(name)) is not None and array.IsA("vtkUnsignedCharArray"):
            scaled = numpy_to_vtk(vtk_to_numpy(array) / 255, deep=True)
            scaled.SetName(name)
            data.AddArray(scaled)


def _output(path: Path, reader: Any) -> Any:
    with _captured_messages() as window:
        reader.Update()
    if re.search("error|warning", window.GetOutput(), re.IGNORECASE):
        raise _unreadable(path)
    return reader.GetOutput()


def _unreadable(path: Path) -> InputError:
    return InputError(
        f"Cannot read {path}: it is truncated, damaged, or not VTK image data (structured "
        "points). ParaView's Resample To Image converts other meshes."
    )


@contextmanager
def _captured_messages() -> Iterator[Any]:
    """Collect VTK's messages. It raises nothing, but prints them and returns what it has."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    window, previous = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity, was_shown = vtkLogger.GetCurrentVerbosityCutoff(), window.GetGlobalWarningDisplay()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    window.SetGlobalWarningDisplay(1)
    try:
        yield window
    finally:
        window.SetGlobalWarningDisplay(was_shown)
        vtkLogger.SetStderrVerbosity(verbosity)
        vtkOutputWindow.SetInstance(previous)


def _points(path: Path, image: Any, on_cells: bool) -> dict[str, Array]:
    """The positions of the image's points, or of its cells' centres, along each axis."""
    matrix = image.GetDirectionMatrix()
    direction = np.reshape([matrix.GetElement(i, j) for i, j in np.ndindex(3, 3)], (3, 3))
    if not np.allclose(direction, np.diag(direction.diagonal())):
        raise InputError(f"{path}: the image is rotated. Resample it along x, y and z.")
    points = {}
    for axis, name in enumerate(AXES):
        first, last = image.GetExtent()[2 * axis : 2 * axis + 2]
        steps = np.arange(first, last + 1.0)
        if on_cells and last > first:
            steps = steps[:-1] + 0.5
        spacing = direction[axis, axis] * image.GetSpacing()[axis]
        points[name] = image.GetOrigin()[axis] + spacing * steps
    return points
