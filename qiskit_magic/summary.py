"""The one layout of a summary: a title and labelled rows, for a terminal and for a notebook."""

import html
import textwrap

Rows = list[tuple[str, str]]

_WIDTH = 100


def as_text(title: str, rows: Rows) -> str:
    """Lay rows out in two columns."""
    indent = max(len(label) for label, _ in rows) + 4
    lines = (
        textwrap.fill(
            text, _WIDTH, initial_indent=f"  {label}".ljust(indent), subsequent_indent=" " * indent
        )
        for label, text in rows
    )
    return "\n".join([title, *lines])


def as_html(title: str, rows: Rows) -> str:
    """Lay rows out as a table."""
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
        for label, text in rows
    )
    return f"<table><caption {left}><b>{html.escape(title)}</b></caption>{body}</table>"


def counted(count: int, one: str, many: str = "") -> str:
    """Write a number with its noun."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"
