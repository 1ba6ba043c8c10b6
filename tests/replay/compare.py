"""Finds the differences between two observations, and describes them briefly."""

import difflib
from collections.abc import Iterator, Sequence
from itertools import islice

from .case import Case
from .masks import masked
from .observe import Observation

DIFF_LINES = 12
LINE_WIDTH = 200
OUTPUTS_SHOWN = 3


def differences(case: Case, old: Observation, new: Observation) -> list[str]:
    """The lines that describe the first command that differs. Later ones usually follow from it."""
    # The lengths differ only after an exit status has.
    for command, before, after in zip(case.commands, old, new, strict=False):
        changed = {}
        for name in before | after:
            sides = [side.get(name) for side in (before, after)]
            if sides[0] != sides[1]:
                a, b = (None if side is None else masked(command.args, name, side) for side in sides)
                if a != b:
                    changed[name] = (a, b)
        if changed:
            lines, names = [f"$ {command}"], list(changed)
            for name in names[:OUTPUTS_SHOWN]:
                lines += [f"{name}:", *(f"  {line}" for line in describe(*changed[name]))]
            if names[OUTPUTS_SHOWN:]:
                lines.append(f"also: {', '.join(names[OUTPUTS_SHOWN:])}"[: 2 * LINE_WIDTH])
            return lines
    return []


def shared_length(old: Sequence[object], new: Sequence[object]) -> int:
    unequal = (at for at, (a, b) in enumerate(zip(old, new, strict=False)) if a != b)
    return next(unequal, min(len(old), len(new)))


def describe(old: bytes | None, new: bytes | None) -> Iterator[str]:
    if old is None or new is None:
        yield f"only the {'new' if old is None else 'old'} build wrote it"
        return
    try:
        before, after = old.decode().split("\n"), new.decode().split("\n")
    except UnicodeDecodeError:
        at = shared_length(old, new)
        yield f"{len(old)} and {len(new)} bytes, which first differ at byte {at}"
        yield from (f"{sign}{side[max(0, at - 24) : at + 24]!r}" for sign, side in (("-", old), ("+", new)))
        return
    # difflib is quadratic, so it only sees the lines near the first difference.
    first = shared_length(before, after)
    column = shared_length(*("".join(side[first : first + 1]) for side in (before, after)))
    start = column - LINE_WIDTH // 2 if column > LINE_WIDTH - 20 else 0
    near = slice(max(0, first - 1), first + 200)
    yield f"from line {first + 1}" + (f", column {start + 1}" if start else "")
    diff = difflib.unified_diff(before[near], after[near], n=1, lineterm="")
    for line in islice(diff, 3, 3 + DIFF_LINES):
        yield "…" if line.startswith("@@") else line[0] + line[1 + start : 1 + start + LINE_WIDTH]
