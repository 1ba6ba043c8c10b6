"""Run the claims of specs/papers/claims.toml, and write their rows in docs/results.md.

Exits with 1 if a spec misses its `expect`. The page is saved after each row.
"""

import argparse
import functools
import operator
import string
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from harness import LOCAL_LAUNCH, ROOT, Json, command_line, finish, run_paper

PAGE = ROOT / "docs/results.md"
CLAIMS = tomllib.loads((ROOT / "specs/papers/claims.toml").read_text())["claim"]
HEAD = "| Paper | Claim | Published | gnnc | Data | Why they differ |\n" + "| --- " * 6 + "|\n"


class Figures(string.Formatter):
    """Fills a claim's `ours` from its run and the run that it is set against."""

    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> tuple[float, str]:
        side, _, path = field_name.partition(".")
        if side == "fewer":
            return figure(kwargs["against"], path) / figure(kwargs["own"], path), side
        if side == "against":
            return figure(kwargs["against"], path), side
        return figure(kwargs["own"], field_name), side


def figure(result: Json, path: str) -> float:
    value: Any = functools.reduce(operator.getitem, path.split("."), {**result, **result["metrics"]})
    return float(value)


def main() -> None:
    names = [claim["spec"] for claim in CLAIMS]
    cli = command_line(__doc__)
    cli.add_argument("--only", nargs="+", choices=names, default=names, help="these rows; the others stay")
    cli.add_argument("--launcher", default=LOCAL_LAUNCH, help="the command before `-n N`")
    args = cli.parse_args()
    runs: dict[str, Json] = {}
    finish(args, [measure(args, claim, runs) for claim in CLAIMS if claim["spec"] in args.only])


def measure(args: argparse.Namespace, claim: Json, runs: dict[str, Json]) -> Json:
    """`runs` keeps the results so far, since claims share baselines."""

    def run(spec: str, overrides: list[str]) -> Json:
        key = repr((spec, overrides))
        if key not in runs:
            runs[key] = run_paper(args, spec, *overrides, ranks=claim.get("ranks"))
        return runs[key]

    shared, against = claim.get("set", []), claim.get("against")
    sides = {"own": run(claim["spec"], shared)}
    if against:
        overrides = [*shared, *against.get("set", []), "expect={}"]
        sides["against"] = run(against.get("spec", claim["spec"]), overrides)
    ours = Figures().format(claim["ours"], **sides)
    save_row(claim, ours)
    own = sides["own"]
    return {"name": claim["spec"], "ours": ours, "digest": own["digest"], "missed": own["missed"]}


def title(claim: Json) -> str:
    return f"[{claim['paper']}](../specs/papers/{claim['spec']}.yaml)"


def save_row(claim: Json, ours: str) -> None:
    """The other rows keep their figures, and take their words from the claims."""
    preface, _, table = PAGE.read_text().partition(HEAD)
    figures = {cells[0]: cells[3] for cells in (line[2:].split(" | ") for line in table.splitlines())}
    figures[title(claim)] = ours
    rows = (
        [title(it), it["claim"], it["published"], figures[title(it)], it["data"], it["gap"]]
        for it in CLAIMS
        if title(it) in figures
    )
    PAGE.write_text(preface + HEAD + "".join(f"| {' | '.join(row)} |\n" for row in rows))


if __name__ == "__main__":
    main()
