"""Optional libraries, imported on first use."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise ImportError(
            f"This needs {library}. Install smrhet's {extra!r} extra, with pip install '.[{extra}]' in its "
            f"source folder, or run pip install {library}."
        ) from error
