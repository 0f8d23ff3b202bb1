"""Tables and sentences as HTML, for Jupyter and the report. Users' text stays text."""

from collections.abc import Iterable
from html import escape

from zfb.formats import Section

MAX_ROWS_IN_A_NOTEBOOK = 40


def table(section: Section, time_unit: str = "", most: int = MAX_ROWS_IN_A_NOTEBOOK) -> str:
    """The title is left to the caller."""
    headings = (section.heading(name, time_unit) for name in section.table)
    head = "".join(f'<th scope="col">{escape(words)}</th>' for words in headings)
    columns = (section.column(name, most) for name in section.table)
    rows, left_out = zip(*columns, strict=True), len(next(iter(section.table.values()))) - most
    body = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows)
    more = f'<p class="note">{left_out:,} more rows are left out here.</p>' * (left_out > 0)
    notes = "".join(f'<p class="note">{escape(note)}</p>' for note in section.footnotes)
    return (
        f'<div class="scroll" style="overflow-x: auto"><table>\n<thead><tr>{head}</tr></thead>\n'
        f"<tbody>\n{body}\n</tbody></table></div>{more}{notes}"
    )


def _cell(text: str) -> str:
    """Figure spaces keep the decimal points of a column in line."""
    return f"<td>{escape(text.rstrip())}{'&#8199;' * (len(text) - len(text.rstrip()))}</td>"


def card(
    title: str,
    parts: Iterable[Section | str],
    warnings: Iterable[str] = (),
    time_unit: str = "",
) -> str:
    """What Jupyter shows of an object. The classes keep MathJax from reading a $ as a formula."""
    body = [f"<p><b>{escape(title)}</b></p>"]
    for part in parts:
        if isinstance(part, Section):
            body.append(f"<p><i>{escape(part.title)}</i></p>" * bool(part.title))
            body.append(table(part, time_unit))
        else:
            body.append(f"<pre>{escape(part)}</pre>" if "\n" in part else f"<p>{escape(part)}</p>")
    bar = "border-left: 4px solid #e07b00; padding-left: .6em"
    body += [f'<p style="{bar}"><b>Warning:</b> {escape(sentence)}</p>' for sentence in warnings]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(body)}</div>'
