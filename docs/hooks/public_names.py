"""What the API reference lists: the names of ``__all__``, and the classes that their functions and methods return."""

import functools
import inspect
import re
import sys

import smrhet

SECTIONS = ("Models", "Results", "Functions", "Modules", "Other classes")


@functools.cache
def public_objects():
    """Return each object that gets a page, by the path under which it is imported."""
    found = {f"smrhet.{name}": getattr(smrhet, name) for name in smrhet.__all__}
    unread = list(found.values())
    while unread:
        current = unread.pop()
        if inspect.ismodule(current):
            members = {f"{current.__name__}.{name}": getattr(current, name) for name in current.__all__}
            unread += members.values()
            classes = {path: member for path, member in members.items() if inspect.isclass(member)}
        else:
            classes = {f"{cls.__module__}.{cls.__name__}": cls for cls in returned_classes(current)}
        for path, cls in classes.items():
            if cls not in found.values():
                found[path] = cls
                unread.append(cls)
    return found


def returned_classes(owner):
    """Yield our own classes among the return annotations of a function, or of the public members of a class."""
    members = [owner]
    if inspect.isclass(owner):
        members = [inspect.getattr_static(owner, name) for name in dir(owner) if not name.startswith("_")]
    for member in members:
        # A property, a cached property and a class method each keep their function under another name.
        for holder in ("fget", "func", "__func__"):
            member = getattr(member, holder, member)
        if not inspect.isfunction(member):
            continue
        for word in re.findall(r"\w+", str(member.__annotations__.get("return", ""))):
            if word in own_classes():
                yield own_classes()[word]


@functools.cache
def own_classes():
    """Return every class of the package by its name, because a postponed annotation gives only that."""
    modules = [module for name, module in sys.modules.items() if name.startswith("smrhet.")]
    return {
        name: value
        for module in modules
        for name, value in vars(module).items()
        if inspect.isclass(value) and value.__module__ == module.__name__
    }


def section_of(path, value):
    if inspect.ismodule(value):
        return "Modules"
    if not inspect.isclass(value):
        return "Functions"
    name = path.removeprefix("smrhet.")
    if f"{name}Results" in smrhet.__all__:
        return "Models"
    if name in smrhet.__all__ and name.endswith("Results"):
        return "Results"
    return "Other classes"


def short_name(path):
    return path.rpartition(".")[2]


def page_of(path):
    return f"api/{short_name(path)}.md"
