"""Runs a case with one build, and records all that it prints and writes."""

import io
import shutil
import zipfile
from dataclasses import dataclass
from pathlib import Path

from .case import RUN_FOLDER, SPEC_FILE, Case
from .files import SCRATCH, digest, locked, read_tree, write_whole
from .process import Sandbox

STATUS, STDOUT, STDERR = "exit status", "standard output", "standard error"

# For each command that ran: the three streams above, and each file that it changed. Nothing is masked yet.
Observation = list[dict[str, bytes]]

REMOVED = b"(removed)\n"
# A cached observation expires when the code that recorded it changes.
RECORDER = digest(*(Path(__file__).with_name(name).read_bytes() for name in ("observe.py", "process.py")))


@dataclass(frozen=True)
class Build:
    binary: Path
    hash: str
    public_data: Path

    @staticmethod
    def snapshot(binary: Path, folder: Path, public_data: Path) -> "Build":
        """Copies the binary, so that cargo may replace the original while the check runs."""
        folder.mkdir(parents=True)
        copy = Path(shutil.copy(binary, folder / "gnnc"))
        return Build(copy, digest(copy.read_bytes()), public_data)


def home(case: Case) -> Path:
    """Both builds run a case in this one folder, so that no path needs a mask."""
    return SCRATCH / "work" / case.name.replace("/", "--")


def observe(case: Case, build: Build, old: Observation | None = None, keep: bool = False) -> Observation:
    """With `old`, a stopped run is resumed from the folder that the old build left."""
    folder = home(case)
    sandbox = Sandbox(build.binary, folder / "work", folder / "private", build.public_data)
    with locked(folder):
        for part in (sandbox.work, sandbox.private):
            shutil.rmtree(part, ignore_errors=True)
            part.mkdir()
        (sandbox.work / SPEC_FILE).write_text(case.spec)
        observation = run_commands(case, sandbox, old)
        shutil.rmtree(sandbox.private)
        if not keep:
            shutil.rmtree(sandbox.work)
    return observation


def run_commands(case: Case, sandbox: Sandbox, old: Observation | None) -> Observation:
    observation: Observation = []
    before = read_tree(sandbox.work)
    for at, command in enumerate(case.commands):
        outcome, after = sandbox.run(command), read_tree(sandbox.work)
        record = {STATUS: b"%d\n" % outcome.status, STDOUT: outcome.stdout, STDERR: outcome.stderr}
        record |= {name: content for name, content in after.items() if before.get(name) != content}
        record |= dict.fromkeys(before.keys() - after.keys(), REMOVED)
        observation.append(record)
        if command.required and outcome.status != 0:
            break
        if command.stop_after and old is not None and at < len(old):
            adopt_run_folder(sandbox.work, old[at])
            after = read_tree(sandbox.work)
        before = after
    return observation


def adopt_run_folder(work: Path, record: dict[str, bytes]) -> None:
    shutil.rmtree(work / RUN_FOLDER, ignore_errors=True)
    for name, content in record.items():
        if name.startswith(f"{RUN_FOLDER}/"):
            write_whole(work / name, content)


def observe_cached(case: Case, build: Build) -> tuple[Observation, bool]:
    """The observation, and whether it came from the cache."""
    key = (RECORDER, case.spec, case.commands, case.inputs, str(home(case)), str(build.public_data))
    path = SCRATCH / "observations" / build.hash / f"{digest(repr(key).encode())}.zip"
    if path.exists():
        return unpack(path), True
    observation = observe(case, build)
    # A signal, as from the timeout or a lack of memory, may not come again.
    if all(record[STATUS] in (b"0\n", b"1\n", b"2\n") for record in observation):
        write_whole(path, pack(observation))
    return observation, False


def pack(observation: Observation) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for at, record in enumerate(observation):
            for name, content in record.items():
                archive.writestr(f"{at}/{name}", content)
    return packed.getvalue()


def unpack(path: Path) -> Observation:
    records: dict[str, dict[str, bytes]] = {}
    with zipfile.ZipFile(path) as archive:
        for entry in archive.namelist():
            at, name = entry.split("/", 1)
            records.setdefault(at, {})[name] = archive.read(entry)
    return list(records.values())
