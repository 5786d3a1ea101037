"""Rewrite the few pieces of reStructuredText in numpydoc docstrings as Markdown, for mkdocstrings."""

import re
import textwrap

import griffe

INDENTED_BLOCK = r"((?:\n*\1 +\S.*)+)"


class AsMarkdown(griffe.Extension):
    def on_instance(self, *, obj, **kwargs):
        if obj.docstring:
            obj.docstring.value = as_markdown(obj.docstring.value)


def as_markdown(text):
    text = re.sub(r":math:`(.+?)`", r"$\1$", text, flags=re.S)
    text = re.sub(r":(?:class|func|meth|attr|mod):`~?", "`", text)
    text = re.sub(rf"^( *)\.\. math::(.*){INDENTED_BLOCK}?", displayed_equations, text, flags=re.M)
    # A set of choices would be parsed as Python, which makes a subtraction of "knapp-hartung".
    text = re.sub(r"^(\w[\w, ]* : )\{(.*?)\}", r"\1one of \2", text, flags=re.M)
    text = re.sub(r"(?<=\S)::$", ":", text, flags=re.M)
    text = re.sub(r"^\.\. \[(\w+)\] ", r"\n[\1] ", text, flags=re.M)
    text = re.sub(r"(\[\w+\])_", r"\1", text)
    # Outside a section of examples, Markdown would take the prompts of a session for a quotation.
    prose, title, examples = text.partition("Examples\n--------")
    text = re.sub(r"^>>> (?:.+\n?)+", lambda session: f"```pycon\n{session[0].rstrip()}\n```\n", prose, flags=re.M)
    text += title + examples
    return re.sub(r"^(See Also\n-+\n)((?:.+\n?)+)", listed_names, text, flags=re.M)


def displayed_equations(match):
    indent, first_line, block = match.groups(default="")
    equations = [" ".join(part.split()) for part in (first_line + block).split("\n\n") if part.strip()]
    return textwrap.indent("\n\n".join(f"$$\n{equation}\n$$" for equation in equations), indent)


def listed_names(match):
    """Make a list of a See Also section, whose lines Markdown would otherwise run together."""
    title, entries = match.groups()
    entries = re.sub(
        r"^([\w.]+(?:, [\w.]+)*) ?", lambda names: "- " + re.sub(r"[\w.]+", r"`\g<0>`", names[1]), entries, flags=re.M
    )
    return title + entries
