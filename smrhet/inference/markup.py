"""Text as HTML for Jupyter, in which users' labels stay text."""

import html
from collections.abc import Iterable

PLAIN_TEXT = "tex2jax_ignore mathjax_ignore"
"""The classes that tell MathJax 2 and 3 to leave an element alone."""


def escape(text: str) -> str:
    """The text with nothing in it that a browser or Jupyter would interpret."""
    # The span keeps Jupyter from reading mathematics between two dollar signs.
    return html.escape(text).replace("$", "<span>$</span>")


def paragraphs_as_html(paragraphs: Iterable[str]) -> str:
    """An HTML fragment, in lines that are short enough to read."""
    body = "".join(f"<p>{escape(paragraph)}</p>" for paragraph in paragraphs)
    return f'<div class="{PLAIN_TEXT}" style="max-width:52em">{body}</div>'
