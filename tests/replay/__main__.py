"""Gives two builds of gnnc the same commands, and compares all that they print and write.

The cases are every shipped spec, shortened, and the combinations of tasks, samplers, kinds of features,
placements and options on small generated tables. Only measured times and memory are masked. A refusal is
compared by its message and exit status. In the `resume` cases, the new build goes on from the old one's
checkpoint.
"""

import argparse
import os
import re
import resource
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from . import builds, combinations, options, released, shipped
from .case import Case, Tier
from .compare import differences
from .files import REPOSITORY, SCRATCH, SetupError
from .observe import Build, home, observe, observe_cached
from .summary import Result, gaps, print_summary
from .tables import write_tables

EPILOG = """\
examples:
  scripts/replay-check main     # build both sides, and compare them
  scripts/replay-check main --quick --no-released-cli
  scripts/replay-check --old A --new B --only '^forecast/.*resume' --keep

It needs Open MPI's mpirun, and the public data sets in GNNC_DATA (default: ../shared/data).
The old build's outputs are cached under target/replay, which is safe to delete.
The exit status is 0 if nothing differs, 1 if something does or never trained, and 2 if the check cannot run.
"""
DIFFS_SHOWN = 20


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "scripts/replay-check",
        description=__doc__,
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("commit", nargs="?", metavar="COMMIT", help="the old side, whose shipped specs both sides run")
    add("--old", type=Path, metavar="BIN", help="use this binary, and do not build COMMIT")
    add("--new", type=Path, metavar="BIN", help="use this binary, and do not build the working tree")
    add("--only", type=re.compile, metavar="REGEX", help="run the cases whose names match")
    add("--skip", type=re.compile, metavar="REGEX", help="leave out the cases whose names match")
    add_tier = partial(parser.add_mutually_exclusive_group().add_argument, dest="tier", action="store_const")
    add_tier("--quick", const=Tier.QUICK, help="run each task, sampler and placement at least once")
    add_tier(
        "--exhaustive", const=Tier.EXHAUSTIVE, help="run the whole product, and each option on every task"
    )
    parser.set_defaults(tier=Tier.STANDARD)
    add("--list", action="store_true", help="print the names of the cases, and run nothing")
    add("--jobs", type=int, default=1, metavar="N", help="cases that run at once (default: 1)")
    add("--verbose", action="store_true", help="print each case's verdict and errors")
    add("--keep", action="store_true", help="keep the new build's working directory of each case")
    add(
        "--released-cli",
        action=argparse.BooleanOptionalAction,
        help="also build and run the released command line on the working tree (default: unless --new)",
    )
    arguments = parser.parse_args()
    if not (arguments.commit or arguments.old or arguments.list):
        parser.error("give COMMIT or --old")
    if arguments.jobs < 1:
        parser.error("--jobs must be at least 1")
    if arguments.released_cli is None:
        arguments.released_cli = arguments.new is None
    return arguments


def select(cases: list[Case], arguments: argparse.Namespace) -> list[Case]:
    assert len({case.name for case in cases}) == len(cases), "two cases share a name"
    return [
        case
        for case in cases
        if case.tier <= arguments.tier
        and (not arguments.only or arguments.only.search(case.name))
        and not (arguments.skip and arguments.skip.search(case.name))
    ]


def check_requirements(cases: list[Case], public_data: Path) -> None:
    if not cases:
        raise SetupError("no case matches")
    if not shutil.which("mpirun") and any(it.ranks > 1 for case in cases for it in case.commands):
        raise SetupError("mpirun is not installed; `--skip ranks` leaves out the cases that need it")
    if not public_data.is_dir() and any(case.name.startswith("shipped/") for case in cases):
        raise SetupError(f"{public_data} is no folder; set GNNC_DATA, or give `--skip ^shipped/`")


def replay(cases: list[Case], old: Build, new: Build, arguments: argparse.Namespace) -> list[Result]:
    def check(case: Case) -> tuple[Result, float]:
        before, was_cached = observe_cached(case, old)
        started = time.monotonic()
        after = observe(case, new, before, keep=arguments.keep)
        seconds = time.monotonic() - started
        return Result.of(case, after, was_cached, differences(case, before, after)), seconds

    results: list[Result] = []
    differing = 0
    pool = ThreadPoolExecutor(arguments.jobs)
    try:
        for result, seconds in pool.map(check, cases):
            results.append(result)
            if arguments.verbose:
                print(
                    f"{result.verdict:10}{seconds:6.2f} s  {result.case.name}", *result.errors, sep="\n    "
                )
            elif len(results) % 100 == 0:
                print(f"{len(results)} of {len(cases)} cases", file=sys.stderr)
            if result.differences:
                differing += 1
                kept = [f"in {home(result.case) / 'work'}"] if arguments.keep else []
                details = kept + result.differences if differing <= DIFFS_SHOWN else []
                print(f"DIFFERS {result.case.name}", *details, sep="\n    ")
            sys.stdout.flush()
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def main() -> int:
    arguments = parse_arguments()
    commit = builds.resolve(arguments.commit) if arguments.commit else None
    public_data = Path(os.environ.get("GNNC_DATA", REPOSITORY.parent / "shared/data")).resolve()
    tables, specs = write_tables(SCRATCH / "tables"), builds.specs_of(commit) if commit else REPOSITORY
    every_case = [*combinations.cases(tables), *options.cases(tables), *shipped.cases(specs, public_data)]
    cases = select(every_case, arguments)
    if arguments.list:
        print(*(case.name for case in cases), sep="\n")
        return 0
    check_requirements(cases, public_data)

    with tempfile.TemporaryDirectory(prefix="binaries-", dir=SCRATCH) as temporary:
        folder = Path(temporary)
        old = Build.snapshot(arguments.old or builds.build_commit(str(commit)), folder / "old", public_data)
        new = Build.snapshot(arguments.new or builds.build_working_tree(), folder / "new", public_data)
        spent = cpu_seconds()
        results = replay(cases, old, new, arguments)
        print_summary(results)
        print(f"The cases took {cpu_seconds() - spent:.0f} CPU-seconds.", flush=True)
        faults = gaps(results, is_filtered=bool(arguments.only))
        if arguments.released_cli:
            faults += released.check(tables, new, folder / "released")

    if differing := sum(bool(result.differences) for result in results):
        faults.append(f"{differing} of {len(results)} cases differ")
    print(*([f"FAILED: {fault}" for fault in faults] or ["No difference."]), sep="\n")
    return 1 if faults else 0


def cpu_seconds() -> float:
    usages = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (SetupError, OSError) as error:
        print(f"replay-check: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
