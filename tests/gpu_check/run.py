"""Check and time gnnc on this machine's GPU, and write one report. Exits with 1 if a part fails."""

import argparse
import os
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path

from . import correctness, workloads
from .machine import Failure, Findings, Machine

# Each part, with its share of the time. What a part leaves goes to the later ones.
PARTS: dict[str, tuple[Callable[[Machine, Findings], None], float]] = {
    "doctor": (correctness.doctor, 1),
    "operators": (correctness.operators, 1),
    "digest": (correctness.digest, 1),
    "workloads": (workloads.workloads, 10),
    "tasks": (correctness.tasks, 3),
    "sanitizer": (correctness.sanitizer, 2),
    "layers": (correctness.layers, 3),
}


def main() -> None:
    cli = argparse.ArgumentParser("python3 gpu-check", description=__doc__)
    cli.add_argument("--report", type=Path, default=Path("gpu-report.md"), help="where to write it")
    cli.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="these parts")
    cli.add_argument("--seconds", type=float, default=470, help="the time for all the parts together")
    cli.add_argument(
        "--quick", action="store_true", help="one small case of each part, for an emulated device"
    )
    args = cli.parse_args()

    names, end = [name for name in PARTS if name in args.only], time.monotonic() + args.seconds
    sections, failed = [], []
    with tempfile.TemporaryDirectory() as scratch:
        machine = Machine(Path(scratch), min(len(os.sched_getaffinity(0)), 16), args.quick)
        for at, name in enumerate(names):
            start, share = time.monotonic(), PARTS[name][1] / sum(PARTS[it][1] for it in names[at:])
            machine.deadline = start + (end - start) * share
            found = run_part(name, machine)
            outcome = (
                f"{name}: {'FAILED' if found.failures else 'passed'} in {time.monotonic() - start:.0f} s"
            )
            print(outcome, flush=True)
            failed += [name] * bool(found.failures)
            problems = (f"```text\n{failure}\n```" for failure in found.failures)
            sections.append("\n".join([f"## {outcome}", "", *found.lines, "", *problems]))
            # The report is saved after each part, in case the machine is taken away.
            verdict = f"Failed: {', '.join(failed)}." if failed else f"Passed: {', '.join(names[: at + 1])}."
            args.report.write_text("\n\n".join(["# gnnc's GPU check", verdict, *sections]) + "\n")
    print(f"the report is in {args.report}")
    sys.exit(1 if failed else 0)


def run_part(name: str, machine: Machine) -> Findings:
    found = Findings()
    try:
        PARTS[name][0](machine, found)
    except Failure as failure:
        found.failures.append(str(failure))
    except Exception:
        # A fault of the check itself must not cost the other parts their time on the GPU.
        found.failures.append(traceback.format_exc())
    return found
