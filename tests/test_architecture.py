import ast
import importlib
import pkgutil
import re
import subprocess
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pytest

import smrhet

ROOT = Path(smrhet.__file__).parent
LAYERS = [
    {"numerics", "support"},
    {"data"},
    {"effects", "rates", "datasets", "families"},
    {"inference"},
    {"report", "storage"},
    {"base"},
    {"models"},
    {"batch", "comparison", "simulation"},
    {"old_paths"},
]
SOURCES = sorted(set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"})
RESULTS = [getattr(smrhet, name) for name in smrhet.__all__ if name.endswith("Results")]


@cache
def nodes(path):
    """The nodes of a file that these tests look at."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    return [
        node for node in ast.walk(tree) if isinstance(node, (ast.Import, ast.ImportFrom, ast.Attribute, ast.Assign))
    ]


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parent.parts)
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_imports_point_down_only():
    for path in SOURCES:
        layer = path.relative_to(ROOT).parts[0].removesuffix(".py")
        names = [name.split(".") for name in imports(path)]
        height = next(i for i, rooms in enumerate(LAYERS) if layer in rooms)
        assert {name[1] for name in names if name[0] == "smrhet"} <= {layer}.union(*LAYERS[:height]), path
        if layer == "numerics":
            assert {name[0] for name in names} - sys.stdlib_module_names <= {"numpy", "scipy", "smrhet"}, path


def test_no_object_reads_anothers_private_members():
    """But for the functions that stand beside `Model` and `Results`, and are the way in for everyone else."""
    found = {
        f"{path.relative_to(ROOT).as_posix()}: {node.attr}"
        for path in SOURCES
        for node in nodes(path)
        if isinstance(node, ast.Attribute)
        and re.fullmatch(r"_(?!_|replace$|make$|getframe$)\w+", node.attr)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    }
    assert found == {
        "base/model.py: _attach",
        "base/model.py: _with_parameters",
        "base/results.py: _fit",
        "base/results.py: _kept",
    }
    assert not [name for path in SOURCES for name in imports(path) if re.search(r"\._[a-z]", name)]


@pytest.mark.parametrize("kind", RESULTS)
def test_results_have_one_base_and_flat_mixins(kind):
    ours = [base for base in kind.__mro__[1:] if base.__module__.startswith("smrhet")]
    assert [base.__name__ for base in ours if base.__bases__ != (object,)] == ["Results"]


def test_import_loads_no_plotting_library():
    code = "import smrhet, sys; print(sorted({'matplotlib', 'geopandas'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def our_classes():
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(smrhet.__path__, "smrhet.")]
    members = [member for module in modules for member in vars(module).values() if isinstance(member, type)]
    return {member for member in members if member.__module__.startswith("smrhet")}


def our_lines_of_descent(kind):
    """Each path from a class up through our own classes."""
    bases = [base for base in kind.__bases__ if base.__module__.startswith("smrhet")]
    return [[kind, *line] for base in bases for line in our_lines_of_descent(base)] or [[kind]]


def test_no_class_is_more_than_three_deep_or_has_a_diamond():
    classes = our_classes()
    assert len(classes) > 100
    for kind in classes:
        lines = our_lines_of_descent(kind)
        roots = [line[-1] for line in lines]
        assert max(map(len, lines)) <= 3, kind
        assert len(set(roots)) == len(roots), kind


def test_a_line_assigns_one_thing():
    """``a, b = x, y`` hides the second assignment. Unpacking the result of a call does not."""
    found = [
        f"{path.relative_to(ROOT).as_posix()}:{node.lineno}"
        for path in SOURCES
        for node in nodes(path)
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)
    ]
    assert not found
