"""MkDocs's hooks for the manual."""

import re

TABLE = re.compile(r"<table>.*?</table>", re.DOTALL)


def on_page_content(html, **_):
    """Show a table's escaped bars as bars. Python-Markdown would keep the backslash inside code."""
    return TABLE.sub(lambda table: table[0].replace(r"\|", "|"), html)
