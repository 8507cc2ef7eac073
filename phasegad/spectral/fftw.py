"""An import of pyFFTW's compiled core, without the rest of that package.

`import pyfftw` also loads its stand-ins for NumPy's, SciPy's and Dask's FFTs, which takes longer
than a whole search.
"""

import importlib
import importlib.machinery
import importlib.util
import sys
from typing import Any

CORE = "pyfftw.pyfftw"


def _core() -> Any:
    package = None if CORE in sys.modules else importlib.util.find_spec("pyfftw")
    spec = package and importlib.machinery.PathFinder.find_spec(
        CORE, package.submodule_search_locations
    )
    if not (spec and spec.loader):
        return sys.modules.get(CORE) or importlib.import_module(CORE)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(CORE, None)  # so that a later `import pyfftw` goes its usual way
    return module


pyfftw = _core()
