"""Typeset the equations as MathML while the manual is built, so that a browser needs no script to show them."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

# The extension pymdownx.arithmatex finds $...$ and $$...$$, and wraps their LaTeX like this.
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_page_content(content, page, config, files):
    def typeset(equation):
        tag, latex = equation.groups()
        mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
        if "\\" in mathml:  # the converter passes on a command that it does not know
            raise PluginError(f"An equation of {page.file.src_uri} cannot be typeset: {latex}")
        # The converter writes \sim as a letter, which gets no space around it.
        mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return EQUATION.sub(typeset, content)
