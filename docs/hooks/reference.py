"""Make a page of the API reference for each public class, function and module, and link their names to it."""

import inspect
import json
import re
from functools import cached_property
from types import FunctionType

from mkdocs.structure.files import File
from mkdocs.utils import get_relative_url
from public_names import SECTIONS, page_of, public_objects, section_of, short_name

FIRST_CALLS = ("from_formula", "fit", "summary", "report")
CONTENTS = "<!-- contents -->"
# A reader who searches for a method wants the page that explains it before the many classes that inherit it.
FRONT_MATTER = "---\nsearch:\n  boost: 0.2\n---\n\n"


def paths_in(section):
    paths = [path for path, value in public_objects().items() if section_of(path, value) == section]
    return sorted(paths, key=short_name)


def on_config(config):
    api = next(entry for entry in config.nav if "API" in entry)
    sections = [{section: [{short_name(path): page_of(path)} for path in paths_in(section)]} for section in SECTIONS]
    api["API"] = [{"Overview": "api.md"}, *sections]


def on_files(files, config):
    for path, value in public_objects().items():
        if inspect.ismodule(value):
            functions = [name for name in value.__all__ if not inspect.isclass(getattr(value, name))]
            blocks = [block(path, members=False), *(block(f"{path}.{name}", heading_level=2) for name in functions)]
        elif inspect.isclass(value):
            # Users construct only the models, so only those show the signature of their constructor.
            is_model = section_of(path, value) == "Models"
            blocks = [block(path, members=members_in_order(value), merge_init_into_class=is_model)]
        else:
            blocks = [block(path)]
        files.append(File.generated(config, page_of(path), content=FRONT_MATTER + "\n".join(blocks)))


def block(path, **options):
    """Return the Markdown that has mkdocstrings describe one object."""
    return f"::: {path}\n    options: {json.dumps(options)}\n"


def members_in_order(cls):
    """List the documented members that a class has from smrhet: the usual first calls, other methods, properties."""
    names = {name for base in cls.__mro__ if base.__module__.startswith("smrhet") for name in vars(base)}
    members = {name: inspect.getattr_static(cls, name) for name in sorted(names) if not name.startswith("_")}
    methods = [
        name for name, member in members.items() if isinstance(member, FunctionType | classmethod | staticmethod)
    ]
    properties = [name for name, member in members.items() if isinstance(member, property | cached_property)]
    first = [name for name in FIRST_CALLS if name in methods]
    return first + [name for name in methods if name not in first] + properties


def on_page_markdown(markdown, page, config, files):
    lines = []
    for section in SECTIONS if CONTENTS in markdown else ():
        lines += ["", f"## {section}", "", "| Name | What it is |", "|---|---|"]
        for path in paths_in(section):
            first_paragraph = inspect.getdoc(public_objects()[path]).split("\n\n")[0].replace("\n", " ")
            lines.append(f"| [`{short_name(path)}`]({page_of(path)}) | {first_paragraph} |")
    return markdown.replace(CONTENTS, "\n".join(lines))


def on_page_content(content, page, config, files):
    """Link a public name in the prose to its page, unless it stands in a link, a heading or a block of code."""
    targets = link_targets(files)

    def linked(match):
        target = targets.get((match["name"] or "").removeprefix("smrhet."))
        if target is None or target == page.url:
            return match[0]
        return f'<a href="{get_relative_url(target, page.url)}">{match[0]}</a>'

    # Arguments share the names of some functions and modules, so an API page links only classes and full paths.
    name = r"[A-Z]\w+|smrhet\.[\w.]+" if page.file.src_uri.startswith("api/") else r"[\w.]+"
    return re.sub(rf"<(a|pre|h\d)\b.*?</\1>|<code>(?P<name>{name})</code>", linked, content, flags=re.S)


def link_targets(files):
    """Return the address of each public name, such as ``compare`` or ``effects.fisher_z``."""
    targets = {}
    for path, value in public_objects().items():
        address = files.get_file_from_path(page_of(path)).url
        targets[short_name(path)] = address
        for name in value.__all__ if inspect.ismodule(value) else ():
            targets[f"{short_name(path)}.{name}"] = f"{address}#{path}.{name}"
            if "_" in name:  # a single word, such as "mean", is more often a column
                targets[name] = f"{address}#{path}.{name}"
    return targets
