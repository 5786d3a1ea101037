"""Optional libraries, imported on first use."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import ``module``. If it is not installed, the error names the ``extra`` of smrhet that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise ImportError(
            f"This needs {library}. Install smrhet's {extra!r} extra, with pip install '.[{extra}]' in its "
            f"source folder, or run pip install {library}."
        ) from error
