"""A case: a few commands that run in one working directory."""

import shlex
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

Spec = dict[str, Any]

SPEC_FILE = "spec.yaml"
RUN_FOLDER = "out"


class Tier(IntEnum):
    """The smallest selection that has a case."""

    QUICK = 0
    STANDARD = 1
    EXHAUSTIVE = 2


@dataclass(frozen=True)
class Command:
    args: tuple[str, ...]
    ranks: int = 1
    # Later commands read this one's run folder, so the case ends here if it fails.
    required: bool = False
    # Above 0, the run is stopped after this many steps, and the old build's run folder replaces its own.
    stop_after: int = 0
    # The folder of the first run, which is `out/run-0` with several seeds or splits.
    first_run: str = RUN_FOLDER

    @property
    def trains(self) -> bool:
        return self.args[0] == "run" and not self.stop_after

    def __str__(self) -> str:
        launcher = ["mpirun", "-n", str(self.ranks)] if self.ranks > 1 else []
        stop = f"  # stopped after {self.stop_after} steps" if self.stop_after else ""
        return shlex.join([*launcher, "gnnc", *self.args]) + stop


@dataclass(frozen=True)
class Case:
    name: str
    task: str
    sampler: str
    placement: str
    # The text of `spec.yaml`.
    spec: str
    commands: tuple[Command, ...]
    tier: Tier
    # A hash of the files that the spec names, so that a cached observation expires with them.
    inputs: str = ""


def gnnc(line: str, *overrides: str, ranks: int = 1, required: bool = False) -> Command:
    """A command, with a `--set` for each override."""
    sets = [word for override in overrides for word in ("--set", override)]
    return Command((*line.split(), *sets), ranks=ranks, required=required)


def train(*overrides: str, ranks: int = 1) -> Command:
    return gnnc(f"run {SPEC_FILE} --out {RUN_FOLDER}", *overrides, ranks=ranks, required=True)


def predict(flags: str = "", data: Path | None = None, folder: str = RUN_FOLDER) -> Command:
    return Command(("predict", folder, *flags.split(), *(("--data", str(data)) if data else ())))


def explain(flags: str, *overrides: str) -> Command:
    return gnnc(f"explain {SPEC_FILE} {flags}", *overrides)
