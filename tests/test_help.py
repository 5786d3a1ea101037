"""Every public name has help that is enough on its own, and a signature that fits on a screen.

To list the faults of some names, give any parts of the names, or of the paths of their files:

    python tests/test_help.py RandomEffectsMetaResults read_table base/results.py

Without arguments it lists them all. A member that classes share is listed once, under the class that defines it.
"""

import ast
import contextlib
import dataclasses
import functools
import inspect
import re
import sys
import typing

import pytest
from numpydoc.docscrape import get_doc_object
from numpydoc.validate import Validator, validate
from statsmodels.base.model import LikelihoodModel

import smrhet
from smrhet.base import choices
from smrhet.families.measures import MEASURES
from smrhet.models.rate_difference.model import Method
from smrhet.numerics.tables import rate_difference
from smrhet.numerics.variance import estimators

IGNORED = {
    "ES01": "An extended summary is optional.",
    "SA01": "See Also is optional.",
    "EX01": "Examples are optional, but for the models, which have a test of their own.",
    "SS05": "A summary may name what is returned, as in 'Hedges' g', and need not start with a verb.",
}
ABOUT_ARGUMENTS = {"PR01", "PR02", "PR03"}
LONGEST_SIGNATURE = 800
"""Characters: ten lines of a terminal, which leaves the rest of the screen to the docstring."""


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] == "smrhet"


def function_of(member):
    """The plain function behind a method, a property or a decorator; None for anything else."""
    if isinstance(member, property):
        member = member.fget
    elif isinstance(member, functools.cached_property):
        member = member.func
    elif isinstance(member, classmethod | staticmethod):
        member = member.__func__
    return inspect.unwrap(member) if inspect.isfunction(member) else None


def members(kind):
    """The public methods and properties of a class, each under the name of the class that defines it."""
    if inspect.isabstract(kind):  # users see it only through its subclasses, which may override its members
        return
    for name in dir(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), None)
        if owner and not name.startswith("_") and function_of(vars(owner)[name]):
            member = vars(owner)[name]
            yield f"{owner.__name__}.{name}", getattr(member, "__func__", member)


@functools.cache
def our_classes():
    """By name. An annotation can name a class that its module imports for the type checker alone."""
    modules = [module for name, module in sys.modules.items() if name.startswith("smrhet.")]
    return {
        name: kind
        for module in modules
        for name, kind in vars(module).items()
        if inspect.isclass(kind) and is_ours(kind)
    }


def returned_classes(function):
    """Our own classes that the function's return annotation names."""
    for word in re.findall(r"\w+", str(function.__annotations__.get("return", ""))):
        kind = function.__globals__.get(word, our_classes().get(word))
        if inspect.isclass(kind) and is_ours(kind):
            yield kind.__name__, kind


@functools.cache
def public():
    """All that a user can reach from ``smrhet.__all__``, by name."""
    found = {}
    waiting = [("smrhet", smrhet)]
    while waiting:
        name, thing = waiting.pop(0)
        if thing in found:
            continue
        found[thing] = name
        if inspect.ismodule(thing):
            waiting += [(f"{name}.{part}", getattr(thing, part)) for part in thing.__all__]
        elif inspect.isclass(thing):
            waiting += members(thing)
        else:
            waiting += returned_classes(function_of(thing))
    return {name: thing for thing, name in found.items()}


def is_model(thing):
    return inspect.isclass(thing) and issubclass(thing, LikelihoodModel)


def is_only_returned(thing):
    """Whether this is a class that users are handed, and whose constructor they never call."""
    return inspect.isclass(thing) and not is_model(thing)


def file_of(thing):
    return inspect.getfile(function_of(thing) or thing)


class ObjectValidator(Validator):
    """Takes the object itself. It does not search the source for exemptions, which is slow, and allows none."""

    source_file_name = None
    source_file_def_line = None

    def __init__(self, obj_name):
        super().__init__(get_doc_object(obj_name))


def undescribed_fields(kind):
    names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names += getattr(kind, "_fields", [])
    doc = get_doc_object(kind, config={"show_class_members": False})
    described = {name for entry in doc["Attributes"] + doc["Parameters"] for name in entry.name.split(", ")}
    return [name for name in names if not name.startswith("_") and name not in described]


def docstring_faults(thing):
    if not inspect.ismodule(thing) and not is_ours(function_of(thing) or thing):
        return ["The help is another library's, and describes that library's models"]
    ignored = IGNORED.keys() | (ABOUT_ARGUMENTS if is_only_returned(thing) else set())
    faults = [f"{code} {text}" for code, text in validate(thing, ObjectValidator)["errors"] if code not in ignored]
    if inspect.isclass(thing):
        faults += [f"Attributes lacks {name!r}" for name in undescribed_fields(thing)]
    return faults


def signature_faults(thing):
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):
        return []
    printed = str(inspect.signature(thing))
    remedy = "Start its module with 'from __future__ import annotations', and give long types an alias"
    if len(printed) > LONGEST_SIGNATURE:
        return [f"The signature prints as {len(printed)} characters. {remedy}"]
    if re.search(r"numpy\.(_|ndarray\[)", printed):
        return [f"The signature shows NumPy's internal types. {remedy}"]
    return []


def listed(find_faults, things):
    return [f"{name}: {fault}" for name, thing in things.items() for fault in find_faults(thing)]


def test_the_walk_reaches_modules_members_and_returned_classes():
    things = set(public().values())
    assert {smrhet.effects.fisher_z, smrhet.TableMeta.fit, smrhet.SpatialPoissonResults.llf} <= things
    assert {"Summary.as_text", "PredictionResults.summary_frame", "BootstrapResults"} <= public().keys()


def test_docstrings_pass_numpydoc():
    faults = listed(docstring_faults, public())
    assert not faults, "\n".join(faults)


def test_signatures_fit_on_a_screen():
    faults = listed(signature_faults, public())
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("name", [name for name in smrhet.__all__ if is_model(getattr(smrhet, name))])
def test_each_model_has_references_and_an_example(name):
    doc = get_doc_object(getattr(smrhet, name))
    assert re.search(r"\(\d{4}\)", " ".join(doc["References"]))
    assert any(line.startswith(">>>") for line in doc["Examples"])


@pytest.mark.parametrize(
    ("literal", "accepted", "described_in"),
    [
        (choices.EffectsMethod, estimators.EFFECTS, smrhet.RandomEffectsMeta.fit),
        (choices.CountsMethod, estimators.COUNTS, smrhet.PoissonHeterogeneity.fit),
        (choices.EffectMeasure, MEASURES, smrhet.RandomEffectsMeta),
        (Method, rate_difference.METHODS, smrhet.CommonRateDifference.fit),
    ],
)
def test_types_and_help_list_the_options_that_are_accepted(literal, accepted, described_in):
    assert set(typing.get_args(literal)) == set(accepted)
    assert not [name for name in accepted if f'``"{name}"``' not in described_in.__doc__]


def test_the_defaults_in_the_help_are_those_of_the_signatures():
    wrong = []
    n_checked = 0
    for name, thing in public().items():
        if not (is_model(thing) or inspect.isfunction(thing)):
            continue
        arguments = inspect.signature(thing).parameters
        for names, stated in re.findall(r"^\s*([\w, ]+) : .*, default (.+)$", thing.__doc__ or "", re.MULTILINE):
            with contextlib.suppress(ValueError, SyntaxError):  # a default in words, or a fraction
                default = ast.literal_eval(stated)
                n_checked += 1
                wrong += [f"{name}: {part}" for part in names.split(", ") if arguments[part].default != default]
    assert n_checked > 100
    assert not wrong


if __name__ == "__main__":
    parts = sys.argv[1:] or [""]
    chosen = {name: thing for name, thing in public().items() if any(p in f"{name} {file_of(thing)}" for p in parts)}
    for name, thing in public().items():
        if inspect.isclass(thing) and any(part in name for part in parts):
            chosen |= members(thing)
    found = sorted(listed(docstring_faults, chosen) + listed(signature_faults, chosen))
    print(*found, f"{len(found)} faults in {len(chosen)} names.", sep="\n")
    sys.exit(bool(found))
