"""Starts gnnc, alone or on several ranks, and can stop a run at an exact step."""

import os
import signal
import subprocess
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

from .case import RUN_FOLDER, Command
from .files import write_whole

TIMEOUT_SECONDS = 600
EVENT_FILE = "events.out.tfevents.0.gnnc"

# The ranks talk through shared memory alone, and yield the core while they wait.
MPIRUN = (
    "mpirun --quiet --allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 --mca btl self,vader "
    "--mca oob_tcp_if_include lo --mca odls_base_sigkill_timeout 0 --mca mpi_yield_when_idle 1"
)
# Each rank writes to its own files, because mpirun interleaves output and may drop it after a failure.
ON_RANK = (
    'rank=$OMPI_COMM_WORLD_RANK; echo $$ >"$0/pid-$rank"; exec "$@" >"$0/stdout-$rank" 2>"$0/stderr-$rank"'
)


@dataclass(frozen=True)
class Outcome:
    status: int
    stdout: bytes
    stderr: bytes


@dataclass(frozen=True)
class Sandbox:
    binary: Path
    # The working directory. Everything that appears in it is compared.
    work: Path
    # The derived-data cache and the captured output, which are kept apart from it.
    private: Path
    public_data: Path

    def environment(self) -> dict[str, str]:
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("GNNC_")}
        return inherited | {
            "GNNC_CACHE": str(self.private / "cache"),
            "GNNC_DATA": str(self.public_data),
            "GNNC_OFFLINE": "1",
            "NO_COLOR": "1",
            # Launches that share Open MPI's session folder race to make and to remove it.
            "OMPI_MCA_orte_tmpdir_base": str(self.private),
            "RUST_BACKTRACE": "0",
        }

    def start(self, command: Command) -> subprocess.Popen[bytes]:
        call = [str(self.binary), *command.args]
        for stale in self.private.glob("std*"):
            stale.unlink()
        if command.ranks > 1:
            call = [*MPIRUN.split(), "-n", str(command.ranks), "sh", "-c", ON_RANK, str(self.private), *call]
        with (self.private / "stdout").open("wb") as stdout, (self.private / "stderr").open("wb") as stderr:
            return subprocess.Popen(
                call,
                cwd=self.work,
                env=self.environment(),
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            )

    def finish(self, process: subprocess.Popen[bytes]) -> Outcome:
        # `wait` with a timeout polls, which would add to the time of every short command.
        watchdog = threading.Timer(TIMEOUT_SECONDS, process.kill)
        watchdog.daemon = True
        watchdog.start()
        status = process.wait()
        watchdog.cancel()
        stdout, stderr = (
            b"".join(path.read_bytes() for path in sorted(self.private.glob(f"{stream}*")))
            for stream in ("stdout", "stderr")
        )
        return Outcome(status, stdout, stderr)

    def run(self, command: Command) -> Outcome:
        if not command.stop_after:
            return self.finish(self.start(command))
        for _ in range(command.stop_after):
            outcome = self.run_one_step(command)
            if outcome.status != 1:
                break
        return outcome

    def run_one_step(self, command: Command) -> Outcome:
        """Resumes a run, and stops it after exactly one more step.

        Just before its first step, a run creates its TensorBoard file and then its history. With a FIFO in
        each place, the first shows that the run has got there, and the second holds it until SIGTERM has
        been sent. So the step at which it stops does not depend on timing.
        """
        folder, latch = self.work / command.first_run, self.private / "latch"
        events, history = folder / EVENT_FILE, folder / "history.jsonl"
        folder.mkdir(parents=True, exist_ok=True)
        # Without this file, `--resume` refuses a folder that is not empty.
        (self.work / RUN_FOLDER / ".unfinished").touch()
        history.unlink(missing_ok=True)
        os.mkfifo(events)
        os.mkfifo(history)
        latch.hardlink_to(history)
        with ExitStack() as stack:
            stack.callback(events.unlink, missing_ok=True)
            stack.callback(latch.unlink)
            reader = stack.enter_context(open_fifo(events))
            process = self.start(command)
            if await_writer(reader, process):
                pid = int((self.private / "pid-0").read_text()) if command.ranks > 1 else process.pid
                os.kill(pid, signal.SIGTERM)
            # The run reads its history back by name when it stops, so that must be a regular file by then.
            write_whole(history, b"")
            stack.enter_context(open_fifo(latch))
            # The history went to the FIFO or to that file, as timing had it. A resumed run writes it again.
            stack.callback(history.unlink, missing_ok=True)
            return self.finish(process)


def open_fifo(path: Path) -> FileIO:
    return FileIO(os.open(path, os.O_RDONLY | os.O_NONBLOCK))


def await_writer(fifo: FileIO, process: subprocess.Popen[bytes]) -> bool:
    """False if the process ends first, or never opens the FIFO."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        # A FIFO without a writer reads as the end of a file.
        if fifo.read(1) != b"":
            return True
        time.sleep(0.005)
    return False
