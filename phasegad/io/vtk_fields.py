"""Fields from VTK image data: .vti files, and legacy .vtk files of structured points."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.io.choosing import choose_part, choose_variable
from phasegad.io.stored_field import Axis, Request, StoredField
from phasegad.spectral.grid import AXES

# VTK fills in the missing end of a legacy text file without a word. It reaches an array that is
# put after the end only if it could read everything before.
_END_NAME = "phasegad_end"
_END_ARRAY = f"\n\nFIELD end 1\n{_END_NAME} 1 1 int\n0\n".encode()
_TEXT_HEADER = re.compile(rb"(?:[^\n]*\n){2}\s*ascii", re.IGNORECASE)


def read_vtk(request: Request) -> StoredField:
    try:
        from vtkmodules.util.numpy_support import vtk_to_numpy
    except ImportError as error:
        raise InputError(
            f"Reading {request.path} needs VTK. Install it with: pip install 'phasegad[vtk]'"
        ) from error

    is_xml = request.path.suffix.lower() == ".vti"
    image = _xml_image(request.path) if is_xml else _legacy_image(request.path)
    arrays: dict[str, tuple[Array, list[Axis]]] = {}
    for data, on_cells in ((image.GetPointData(), False), (image.GetCellData(), True)):
        points = _points(request.path, image, on_cells)
        axes = [Axis(name, points[name]) for name in AXES[::-1]]
        shape = [len(points[name]) for name in AXES[::-1]]
        for position in range(data.GetNumberOfArrays()):
            if (array := data.GetArray(position)) is None:  # text
                continue
            if array.GetNumberOfTuples() != np.prod(shape):
                raise _unreadable(request.path)
            name = array.GetName() or f"array {position}"
            name = f"cells/{name}" if name in arrays else name
            arrays[name] = vtk_to_numpy(array).reshape(*shape, -1), [*axes, Axis("component")]
    name, index = choose_variable(request, {k: values.shape for k, (values, _) in arrays.items()})
    values, axes = arrays[name]
    return choose_part(request, name, index, values.shape, axes, values.__getitem__)


def _xml_image(path: Path) -> Any:
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    image = _output(path, reader)
    if reader.GetNumberOfTimeSteps() > 1:
        raise InputError(f"{path} holds several times. Save the one that you want by itself.")
    return image


def _legacy_image(path: Path) -> Any:
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader

    reader = vtkStructuredPointsReader()
    reader.ReadAllScalarsOn()
    reader.ReadAllVectorsOn()
    reader.ReadAllFieldsOn()
    try:
        contents = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not _TEXT_HEADER.match(contents):
        reader.SetFileName(str(path))
        return _output(path, reader)
    reader.ReadFromInputStringOn()
    reader.SetInputString((contents + _END_ARRAY).decode(errors="replace"))
    image = _output(path, reader)
    sections = (image.GetPointData(), image.GetCellData(), image.GetFieldData())
    if not any(section.HasArray(_END_NAME) for section in sections):
        raise _unreadable(path)
    for section in sections:
        section.RemoveArray(_END_NAME)
    return image


def _output(path: Path, reader: Any) -> Any:
    with _complaints() as window:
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
def _complaints() -> Iterator[Any]:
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
