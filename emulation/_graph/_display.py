"""A LinkedGaSP as text for a terminal, and as HTML for a notebook."""

import html
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ._node import Node

_HEADINGS = ("Model", "Output", "Inputs", "Runs", "Kernel")


class _Row(NamedTuple):
    model: str
    output: str
    inputs: str
    runs: str
    summary: str


def as_text(nodes: Iterable[Node], inputs: Sequence[str], outputs: Sequence[str]) -> str:
    """Return a line for the system, and one for each output model."""
    lines = [f"LinkedGaSP: {', '.join(inputs)} -> {', '.join(outputs)}"]
    for row in _rows(nodes):
        runs = f"{row.runs} runs, " if row.runs else ""
        lines.append(f"  {row.model}: {row.output}({row.inputs}), {runs}{row.summary}")
    return "<" + "\n".join(lines) + ">"


def as_html(nodes: Iterable[Node], inputs: Sequence[str], outputs: Sequence[str]) -> str:
    """Return a table with a row for each output model."""
    caption = html.escape(f"LinkedGaSP: {', '.join(inputs)} → {', '.join(outputs)}")
    body = "".join(_html_row(row, "td") for row in _rows(nodes))
    return f"<table><caption>{caption}</caption>{_html_row(_HEADINGS, 'th')}{body}</table>"


def _rows(nodes: Iterable[Node]) -> list[_Row]:
    rows = []
    for node in nodes:
        for output, model in node.outputs.items():
            runs = str(len(model.y)) if node.kind.has_runs else ""
            rows.append(_Row(_label(node), output, ", ".join(node.inputs), runs, model.summary))
    return rows


def _label(node: Node) -> str:
    return f"{node.name} (same as {node.same_as})" if node.same_as else node.name


def _html_row(cells: Iterable[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
