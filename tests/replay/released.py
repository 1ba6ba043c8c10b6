"""Builds the released command line against the working tree's crates, and runs it.

It is a program written against the released Rust API, so it shows that the API still compiles and works.
"""

import json
import re
import shutil
from pathlib import Path

from .builds import AS_TESTS_BUILD, cargo_build, extract
from .case import RUN_FOLDER, SPEC_FILE, Case, Tier, explain, gnnc, predict, train
from .combinations import case
from .files import REPOSITORY, SCRATCH, TARGET, locked
from .observe import STATUS, STDERR, STDOUT, Build, Observation, observe
from .summary import first_error
from .tasks import TASKS, Experiment

RELEASE = "f398945"
# Under the name `gnnc`, it would replace the working tree's binary in the shared target folder.
PACKAGE = "gnnc-released"
SHARED_SECTIONS = ("[dev-dependencies]", "[workspace", "[profile", "[patch")


def sections(manifest: Path) -> list[tuple[str, str]]:
    return re.findall(r"(?ms)^(\[[^\n]*\])\n(.*?)(?=^\[|\Z)", manifest.read_text())


def manifest(released: Path) -> str:
    """The release's package, with the working tree's profiles and features so that no crate is rebuilt."""
    old, new = dict(sections(released)), sections(REPOSITORY / "Cargo.toml")
    entry = re.compile(r"(?ms)^([\w-]+)(.*?)(?=^[\w-]|\Z)")
    dependencies = dict(entry.findall(old["[dependencies]"]) + entry.findall(dict(new)["[dependencies]"]))
    parts = [
        ("[package]", old["[package]"].replace('"gnnc"', f'"{PACKAGE}"')),
        ("[dependencies]", "".join(name + rest for name, rest in dependencies.items())),
        *((header, body) for header, body in new if header.startswith(SHARED_SECTIONS)),
    ]
    return re.sub(r"(?m)^gnnc(?=[. ])", PACKAGE, "".join(f"{header}\n{body}" for header, body in parts))


def build() -> Path | None:
    folder = SCRATCH / "released"
    package = folder / RELEASE
    with locked(folder):
        if not package.exists():
            extract(RELEASE, folder / "partial", "src", "build.rs", "Cargo.toml")
            (folder / "partial/Cargo.toml").rename(folder / "partial/released.toml")
            # Cargo names a crate's build after its path within the workspace, so a link reuses that build.
            (folder / "partial/crates").symlink_to(REPOSITORY / "crates")
            (folder / "partial").rename(package)
        (package / "Cargo.toml").write_text(manifest(package / "released.toml"))
        shutil.copy(REPOSITORY / "Cargo.lock", package)
        return TARGET / "debug" / PACKAGE if cargo_build(package, TARGET, *AS_TESTS_BUILD) else None


def cases(tables: Path) -> list[Case]:
    found = []
    for task in TASKS:
        experiment = Experiment(tables, task, task.samplers[0])
        commands = [train(), predict(), predict(data=experiment.folder("later"))]
        commands += [gnnc(f"check {SPEC_FILE}"), explain("--format json")]
        if task is TASKS[0]:
            lines = [f"{verb} {SPEC_FILE}" for verb in ("compile", "lock", "verify")]
            lines += [f"report {RUN_FOLDER}", f"spectrum {RUN_FOLDER}", "schema", "cache info", "init fresh"]
            lines += ["data generate data --nodes 100", "data info data", "init guessed --data data"]
            commands += map(gnnc, lines)
        found.append(case(experiment, "memory", "released", commands, Tier.STANDARD))
    return found


def results(observation: Observation) -> list[object]:
    """The digest, the metrics and the predictions. The two command lines may word the rest differently."""
    result = json.loads(observation[0].get(f"{RUN_FOLDER}/result.json", b"{}"))
    return [result.get("digest"), result.get("metrics"), *(record[STDOUT] for record in observation[1:3])]


def check(tables: Path, new: Build, folder: Path) -> list[str]:
    """The faults that it found."""
    binary = build()
    if binary is None:
        return [f"the command line of {RELEASE} does not compile against the working tree's crates"]
    released, faults = Build.snapshot(binary, folder, new.public_data), []
    for each in cases(tables):
        observation = observe(each, released)
        for command, record in zip(each.commands, observation, strict=False):
            if int(record[STATUS]) != 0:
                faults.append(f"{each.name}: `{command}`: {first_error(record[STDERR])}")
        if results(observation) != results(observe(each, new)):
            faults.append(f"{each.name}: the digest, metrics or predictions are not the new build's")
    if not faults:
        print(f"The command line of {RELEASE} compiles, and gives the same results on {len(TASKS)} tasks.")
    return faults
