"""Run the examples of each page while the manual is built, and put their output and figures below them.

An example is a plain ``python`` fence, so the page also reads well as Markdown. The fences of one page share their
variables and an empty working directory. As in Jupyter, a fence shows what it prints, the value of its last line,
and the figures that it draws. An error or a warning stops the build. A ``py`` fence is shown and not run.
"""

import ast
import contextlib
import html
import io
import re
import tempfile
import warnings
from pathlib import PurePosixPath

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

matplotlib.use("agg")

FENCE = re.compile(r"^```python\n(.*?)^```\n", re.S | re.M)
# A figure is drawn with more dots to the inch than it is shown with, to be sharp on dense screens.
DRAWN_DPI = 144
SHOWN_DPI = 90
TABLE_OPTIONS = {
    "display.max_rows": 24,
    "display.max_columns": 30,
    "display.width": 120,
    "display.float_format": lambda number: f"{number:.2g}" if 0 < abs(number) < 0.01 else f"{number:.3f}",
}


def on_page_markdown(markdown, page, config, files):
    if page.file.generated_by:  # notebooks bring their own output
        return markdown
    scope = {"__name__": "example"}

    def with_output(fence):
        try:
            printed, value = run(fence[1], scope)
        except Exception as error:
            raise PluginError(f"An example of {page.file.src_uri} failed with {error!r}:\n{fence[1]}") from error
        parts = [text_output(printed), value_output(value)]
        for position, number in enumerate(plt.get_fignums()):
            name = f"{PurePosixPath(page.file.src_uri).stem}-{fence.start()}-{position}.png"
            parts.append(figure_output(plt.figure(number), name, heading_above(fence), page, config, files))
        plt.close("all")
        return "\n\n".join([fence[0], *filter(None, parts), ""])

    with example_settings():
        return FENCE.sub(with_output, markdown)


@contextlib.contextmanager
def example_settings():
    """Work in an empty folder, with short tables, and with warnings as errors."""
    options = [item for pair in TABLE_OPTIONS.items() for item in pair]
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pd.option_context(*options),
        warnings.catch_warnings(action="error"),
    ):
        for harmless in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", harmless)
        yield


def run(source, scope):
    """Execute one example, and return what it printed and the value of its last line."""
    module = ast.parse(source)
    last_line = module.body.pop() if isinstance(module.body[-1], ast.Expr) else None
    value = None
    # Only progress bars go to stderr, because warnings are errors here.
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
        exec(compile(module, "<example>", "exec"), scope)
        if last_line is not None:
            value = eval(compile(ast.Expression(last_line.value), "<example>", "eval"), scope)
    return printed.getvalue(), value


def heading_above(fence):
    """Return the title of the section that holds an example. It is the alternative text of its figures."""
    prose = FENCE.sub("", fence.string[: fence.start()])
    return re.findall(r"^#+ (.*)", prose, re.M)[-1]


def text_output(text):
    if not text.strip():
        return ""
    return f'<div class="output"><pre>{html.escape(text.rstrip())}</pre></div>'


def html_output(markup):
    # pandas sends a style sheet of its own with each table.
    markup = re.sub(r"<style.*?</style>", "", markup, flags=re.S)
    return f'<div class="output">{markup}</div>'


def value_output(value):
    if value is None or isinstance(value, Figure):
        return ""
    if hasattr(value, "_repr_html_"):
        return html_output(value._repr_html_())
    return text_output(repr(value))


def figure_output(figure, name, description, page, config, files):
    """Add a figure to the site's files, and return the Markdown that shows it."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=DRAWN_DPI)
    path = PurePosixPath(page.file.src_uri).parent / "figures" / name
    files.append(File.generated(config, str(path), content=image.getvalue()))
    return f'![Figure: {description}](figures/{name}){{ .figure width="{figure.get_figwidth() * SHOWN_DPI:.0f}" }}'
