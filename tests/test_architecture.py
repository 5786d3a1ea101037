import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import smrhet

ROOT = Path(smrhet.__file__).parent
LOW = {"numerics", "support"}
MAY_IMPORT = {
    "numerics": set(),
    "support": set(),
    "datasets": {"support"},
    "effects": LOW,
    "rates": LOW,
    "plots": LOW,
    "base": LOW,
    "models": LOW | {"base", "plots"},
    "batch": LOW | {"base"},
    "comparison": LOW | {"base"},
    "simulation": LOW | {"base", "plots", "models", "datasets"},
}


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_imports_point_down_only():
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        layer = path.relative_to(ROOT).parts[0].removesuffix(".py")
        names = [name.split(".") for name in imports(path)]
        assert {name[1] for name in names if name[0] == "smrhet"} <= MAY_IMPORT[layer] | {layer}, path
        if layer == "numerics":
            assert {name[0] for name in names} - sys.stdlib_module_names <= {"numpy", "scipy", "smrhet"}, path


def test_import_loads_no_plotting_library():
    code = "import smrhet, sys; print(sorted({'matplotlib', 'geopandas'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("name", smrhet.__all__)
def test_public_names_are_in_the_reference(name):
    assert f"::: smrhet.{name}\n" in (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
