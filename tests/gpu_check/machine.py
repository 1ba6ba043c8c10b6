"""What the parts of the check share: running programs within the time that is left, and their findings."""

import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
GNNC = ROOT / "bin/gnnc"
Json = dict[str, Any]


class Failure(Exception):
    """One check has failed. The others go on."""


@dataclass
class Findings:
    """One section of the report, in Markdown."""

    lines: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def table(self, rows: Sequence[Mapping[str, str]]) -> None:
        if rows:
            cells = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]
            self.lines += [*(f"| {' | '.join(row)} |" for row in cells), ""]


@dataclass
class Machine:
    scratch: Path
    jobs: int
    # Whether to run a sample of the cases, and the workloads on tiny graphs.
    is_quick: bool
    # The time at which the programs of the present part are stopped.
    deadline: float = 0.0

    def call(
        self, *command: str | Path, variables: Mapping[str, str] | None = None
    ) -> subprocess.CompletedProcess[str]:
        words, seconds = [str(word) for word in command], self.deadline - time.monotonic()
        if seconds <= 0:
            raise Failure("no time was left to run it")
        own = {
            "GNNC_CACHE": str(self.scratch / "cache"),
            "GNNC_DATA": str(ROOT / "data"),
            "GNNC_OFFLINE": "1",
        }
        environment, pipe = {**os.environ, **own, **(variables or {})}, subprocess.PIPE
        with subprocess.Popen(
            words,
            env=environment,
            cwd=self.scratch,
            stdout=pipe,
            stderr=pipe,
            text=True,
            start_new_session=True,
        ) as process:
            try:
                out, messages = process.communicate(timeout=seconds)
            except subprocess.TimeoutExpired:
                # The sanitizer starts a process of its own, which must stop too.
                os.killpg(process.pid, signal.SIGKILL)
                raise Failure(f"it was stopped after {seconds:.0f} s") from None
        return subprocess.CompletedProcess(words, process.returncode, out, messages)

    def gnnc(self, *arguments: str | Path, variables: Mapping[str, str] | None = None) -> tuple[Json, str]:
        """Gives the JSON that gnnc prints, and its messages."""
        done = self.call(GNNC, *arguments, "--json", variables=variables)
        return json_of(done), done.stderr

    def train(
        self, spec: Path, *overrides: str, variables: Mapping[str, str] | None = None
    ) -> tuple[Json, str]:
        settings = [word for override in overrides for word in ("--set", override)]
        with tempfile.TemporaryDirectory(dir=self.scratch) as out:
            return self.gnnc("run", spec, "--profile", "--out", f"{out}/run", *settings, variables=variables)


def json_of(done: subprocess.CompletedProcess[str]) -> Json:
    try:
        result: Json = json.loads(done.stdout)
    except json.JSONDecodeError:
        raise Failure(last_lines(done)) from None
    return result


def last_lines(done: subprocess.CompletedProcess[str]) -> str:
    return "\n".join((done.stdout + done.stderr).strip().splitlines()[-30:])
