"""Reads and writes the rows of a table in a page of the manual."""

import itertools
from collections.abc import Iterable, Sequence


def table_lines(rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def split_at_table(text: str, columns: list[str]) -> tuple[str, str, str]:
    """The text up to a table's first row, its rows, and the text after them."""
    head = table_lines([columns, ["---"] * len(columns)])
    before, _, rest = text.partition(head)
    rows = "".join(itertools.takewhile(lambda line: line.startswith("|"), rest.splitlines(keepends=True)))
    return before + head, rows, rest[len(rows) :]


def cells_of(rows: str) -> list[list[str]]:
    return [line[2:-2].split(" | ") for line in rows.splitlines()]
