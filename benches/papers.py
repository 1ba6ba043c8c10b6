"""Run specs of specs/papers and print their test metrics. Exits with 1 if one misses its `expect`.

Name them as paths under that folder, without `.yaml`. A folder stands for the specs in it.
"""

import argparse
import time

from harness import ROOT, Json, command_line, duration, finish, print_table, run_paper

PAPERS = ROOT / "specs/papers"


def main() -> None:
    cli = command_line(__doc__)
    cli.add_argument("names", nargs="+", help="such as `p-gnn` or `p-gnn/`")
    args = cli.parse_args()
    results = [measure(args, spec) for name in args.names for spec in specs_named(name)]
    print_table([table_row(result) for result in results])
    finish(args, results)


def specs_named(name: str) -> list[str]:
    if not name.endswith("/"):
        return [name]
    return [name + path.stem for path in sorted((PAPERS / name).glob("*.yaml"))]


def measure(args: argparse.Namespace, name: str) -> Json:
    started = time.monotonic()
    result = run_paper(args, name)
    return {
        "name": name,
        "metrics": result["metrics"],
        "std": result.get("std", {}),
        "runs": len(result.get("runs") or [result]),
        "seconds": time.monotonic() - started,
        "timing": result["timing"],
        "missed": result["missed"],
    }


def table_row(result: Json) -> dict[str, str]:
    deviations = result["std"].get("test", {})
    figures = (
        f"{name} {value:.3f}" + (f" ± {deviations[name]:.3f}" if name in deviations else "")
        for name, value in result["metrics"]["test"].items()
        if name != "loss"
    )
    return {
        "Spec": f"`{result['name']}`",
        "Test": ", ".join(figures),
        "Runs": str(result["runs"]),
        "Time": duration(result["seconds"]),
        "Met": "no" if result["missed"] else "yes",
    }


if __name__ == "__main__":
    main()
