"""Make a page of each notebook, with the output that it was saved with, and offer the notebook for download."""

import base64
import re
from pathlib import Path

import nbformat
from examples import html_output, text_output
from mkdocs.structure.files import File

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def on_config(config):
    section = next(entry for entry in config.nav if "Notebooks" in entry)
    section["Notebooks"] = [f"notebooks/{path.stem}.md" for path in NOTEBOOKS]


def on_files(files, config):
    for path in NOTEBOOKS:
        parts = []
        for position, cell in enumerate(nbformat.read(path, as_version=4).cells):
            parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
            for number, output in enumerate(cell.get("outputs", [])):
                parts.append(shown(output, f"{path.stem}-{position}-{number}.png", files, config))
        parts.append(f"[Download this notebook]({path.name}){{ .md-button download='{path.name}' }}")
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content="\n\n".join(parts)))
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))


def shown(output, image_name, files, config):
    """Return the Markdown of one output of a cell, in the richest form that it has."""
    if output.output_type == "stream":
        return text_output(output.text)
    if "image/png" in output.data:
        image = base64.b64decode(output.data["image/png"])
        files.append(File.generated(config, f"notebooks/{image_name}", content=image))
        return f"![The figure that this cell draws]({image_name}){{ .figure }}"
    if "text/html" in output.data:
        return html_output(output.data["text/html"])
    return text_output(output.data["text/plain"])


def on_page_markdown(markdown, page, config, files):
    """Turn links that hold in the repository, between docs/ and notebooks/, into links within the site."""
    markdown = re.sub(r"\]\(\.\./(notebooks/[\w-]+)\.ipynb\)", r"](\1.md)", markdown)
    return markdown.replace("](../docs/", "](../")
