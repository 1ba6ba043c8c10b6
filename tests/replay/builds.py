"""Builds an earlier commit and the working tree, both with the dev profile."""

import shutil
import subprocess
from pathlib import Path

from .files import REPOSITORY, SCRATCH, TARGET, SetupError, locked

# `--examples` turns on the dev-dependencies' features, so the crates that `cargo test` built are reused.
AS_TESTS_BUILD = ("--bins", "--examples")


def git(*args: str) -> bytes:
    done = subprocess.run(["git", "-C", REPOSITORY, *args], capture_output=True, check=False)
    if done.returncode != 0:
        raise SetupError(f"git {' '.join(args)}: {done.stderr.decode().strip()}")
    return done.stdout


def resolve(commit: str) -> str:
    return git("rev-parse", "--verify", "--end-of-options", f"{commit}^{{commit}}").decode().strip()


def extract(commit: str, folder: Path, *paths: str) -> None:
    """Replaces the folder. The files get the current time, so that cargo sees them as changed."""
    archive = git("archive", commit, *paths)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    subprocess.run(["tar", "-x", "-m", "-C", folder], input=archive, check=True)


def cargo_build(package: Path, target: Path, *flags: str) -> bool:
    call = ["cargo", "build", "--target-dir", str(target), *flags]
    return subprocess.run(call, cwd=package, check=False).returncode == 0


def specs_of(commit: str) -> Path:
    """A folder with the commit's `examples/` and `specs/`."""
    folder = SCRATCH / "commits" / commit
    with locked(folder):
        if not (folder / "shipped").exists():
            extract(commit, folder / "partial", "examples", "specs")
            (folder / "partial").rename(folder / "shipped")
    return folder / "shipped"


def build_commit(commit: str) -> Path:
    """Builds once for each commit. It has its own target folder, or it would evict the working tree."""
    binary, folder = SCRATCH / "commits" / commit / "gnnc", SCRATCH / "build"
    with locked(folder):
        if not binary.exists():
            extract(commit, folder / "source")
            if not cargo_build(folder / "source", folder / "target", "--locked"):
                raise SetupError(f"{commit} does not build")
            binary.parent.mkdir(parents=True, exist_ok=True)
            Path(shutil.copy(folder / "target/debug/gnnc", binary.with_name("gnnc.partial"))).rename(binary)
    return binary


def build_working_tree() -> Path:
    if not cargo_build(REPOSITORY, TARGET, *AS_TESTS_BUILD):
        raise SetupError("the working tree does not build")
    return TARGET / "debug/gnnc"
