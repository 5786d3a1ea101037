"""Show a bar within code in a table as a bar. GitHub needs it escaped, and MkDocs would print the backslash."""

import re


def on_page_content(content, page, config, files):
    return re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace("\\|", "|"), content)
