"""Counts what the cases exercised, so that the check cannot pass by refusing everything."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from .case import Case
from .observe import STATUS, STDERR, Observation

VERDICTS = ("trained", "refused", "failed", "explained")


@dataclass(frozen=True)
class Result:
    case: Case
    verdict: str
    # Each command of the new build that did not succeed, with its first error.
    errors: list[str]
    commands: int
    resumed: bool
    was_cached: bool
    differences: list[str]

    @staticmethod
    def of(case: Case, new: Observation, was_cached: bool, differences: list[str]) -> "Result":
        ran = list(zip(case.commands, new, strict=False))
        runs = [int(record[STATUS]) for command, record in ran if command.trains]
        statuses = runs or [int(record[STATUS]) for _, record in ran]
        verdict = "refused" if statuses[-1] == 2 else "failed"
        if 0 in statuses:
            verdict = "trained" if runs else "explained"
        errors = [
            f"{' '.join(command.args[:4])}: {first_error(record[STDERR])}"
            for command, record in ran
            if int(record[STATUS]) != (1 if command.stop_after else 0)
        ]
        stopped = any(name.endswith("/checkpoint") for it, record in ran if it.stop_after for name in record)
        return Result(case, verdict, errors, len(ran), stopped and runs[-1:] == [0], was_cached, differences)


def first_error(stderr: bytes) -> str:
    lines = stderr.decode(errors="replace").strip().splitlines() or [""]
    return next((line for line in lines if line.startswith("error")), lines[0])


def tallies(results: list[Result], axis: str) -> dict[str, Counter[str]]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for result in results:
        counts[getattr(result.case, axis)].update([result.verdict, *["resumed"] * result.resumed])
    return counts


def print_summary(results: list[Result]) -> None:
    columns = (*VERDICTS, "resumed")
    for axis in ("task", "sampler", "placement"):
        print(f"\n{axis:30}" + "".join(f"{column:>10}" for column in columns))
        for name, counts in tallies(results, axis).items():
            print(f"{name:30}" + "".join(f"{counts[column] or '':>10}" for column in columns))
    verdicts = Counter(result.verdict for result in results)
    counted = ", ".join(f"{verdicts[verdict]} {verdict}" for verdict in VERDICTS)
    print(f"\n{len(results)} cases with {sum(result.commands for result in results)} commands: {counted}.")
    print(f"The old build's side of {sum(result.was_cached for result in results)} came from the cache.")


def gaps(results: list[Result], is_filtered: bool) -> list[str]:
    """Panics, and what should have been exercised and was not. `--only` may select nothing but refusals."""
    found = [
        f"the shipped spec {result.case.name} did not run: {'; '.join(result.errors)}"
        for result in results
        if result.case.name.startswith("shipped/") and result.verdict in ("refused", "failed")
    ]
    found += [
        f"{result.case.name} trained, but left no checkpoint to resume from"
        for result in results
        if result.case.name.endswith("-resume") and result.verdict == "trained" and not result.resumed
    ]
    found += [
        f"{result.case.name} panicked"
        for result in results
        if any("panicked at" in it for it in result.errors)
    ]
    if not is_filtered:
        for axis in ("task", "sampler", "placement"):
            counts = tallies(results, axis)
            found += [f"the {axis} `{name}` never trained" for name in counts if not counts[name]["trained"]]
    return found
