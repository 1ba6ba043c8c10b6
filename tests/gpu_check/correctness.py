"""The parts that compare the GPU with the f64 reference, and with itself."""

import json
import re
import shutil
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from replay.tables import write_tables
from replay.tasks import TASKS, Experiment, Task

from .machine import GNNC, ROOT, Failure, Findings, Json, Machine, last_lines

ON_CUDA = "run.device=cuda"
TOLERANCE = 1e-4
# This width takes cuBLAS and the 128-bit loads, which the replay check's own does not.
WIDTH = 36
EMBEDDING = Task("node_embedding", "nodes", ({"cca_ssg": {"body": [{"linear": 3}]}},), ("default",))
# These would let cuBLAS choose a cheaper arithmetic, if gnnc left the choice to it.
HOSTILE_VARIABLES = {"NVIDIA_TF32_OVERRIDE": "1", "CUBLAS_EMULATE_SINGLE_PRECISION": "1"}
WIDE_MODEL = """
dataset: {generate: {nodes: 2000, features: 128, classes: 8}}
task: node_classification
model: [sage: 128, relu, dropout: 0.5, sage: classes]
sampler: {neighbor: {fanout: [5, 3], batch_size: 400}}
train: {epochs: 2}
run: {device: cuda}
"""
T = TypeVar("T")


def each(machine: Machine, found: Findings, cases: Iterable[tuple[str, Callable[[], T]]]) -> dict[str, T]:
    """Runs the cases side by side, and gives the results of those that did not fail."""
    with ThreadPoolExecutor(machine.jobs) as pool:
        futures = {name: pool.submit(case) for name, case in cases}
    results = {}
    for name, future in futures.items():
        try:
            results[name] = future.result()
        except Failure as failure:
            found.failures.append(f"{name}: {failure}")
    return results


def doctor(machine: Machine, found: Findings) -> None:
    diagnosis, _ = machine.gnnc("doctor")
    found.lines += [f"- {it['name']}: {it['version'] or it['problem']}" for it in diagnosis["libraries"]]
    found.lines.append(f"- {diagnosis['cpu']['threads']} threads, {diagnosis['cpu']['simd']}")
    for device in diagnosis["devices"]:
        name, check = f"{device['device']} ({device['name']}, {device['architecture']})", device["check"]
        if check["problem"]:
            found.failures.append(f"{name}: {check['problem']}")
        else:
            found.lines.append(f"- {name}: within {check['comparison']['difference']:.1e} of the reference")
    if not diagnosis["devices"]:
        found.failures.append(diagnosis["driver_problem"] or "the driver lists no device")


def run_tests(machine: Machine, program: str, *filters: str, share: tuple[int, int] = (0, 1)) -> int:
    """Runs the tests of a Rust test program that need a device. Gives how many passed."""
    variables = {"GNNC_TEST_OFFSET": str(share[0]), "GNNC_TEST_STRIDE": str(share[1])}
    done = machine.call(ROOT / "bin" / program, "--ignored", *filters, variables=variables)
    passed = re.search(r"test result: ok\. ([1-9]\d*) passed", done.stdout)
    if done.returncode != 0 or not passed:
        raise Failure(last_lines(done))
    return int(passed[1])


def operators(machine: Machine, found: Findings) -> None:
    passed = run_tests(machine, "operator-tests", "on_cuda::products" if machine.is_quick else "on_cuda")
    found.lines.append(
        f"{passed} tests of hand-built kernels agree with the reference, twice with the same bits."
    )


def layers(machine: Machine, found: Findings) -> None:
    def share(offset: int, stride: int) -> Callable[[], int]:
        return lambda: run_tests(machine, "layer-tests", "on_cuda::library_layers", share=(offset, stride))

    if machine.is_quick:
        cases = [("one library layer", share(1, 1000))]
    else:
        cases = [(f"share {at} of the library", share(at, machine.jobs)) for at in range(machine.jobs)]
        rest = ("on_cuda", "--skip", "library_layers")
        cases.insert(0, ("other models", lambda: run_tests(machine, "layer-tests", *rest)))
    passed = each(machine, found, cases)
    found.lines.append(f"{len(passed)} of {len(cases)} groups of library layers and random programs agree.")


def widened(layer: object) -> object:
    return json.loads(re.sub(r"\b6\b", str(WIDTH), json.dumps(layer)))


def compare(machine: Machine, spec: Path, model: list[object]) -> float:
    """Trains twice on the GPU and once on the reference. Gives the largest difference in a loss."""
    settings = [f"model={json.dumps(model)}", "train.optimizer={sgd: {lr: 0.02}}"]
    devices = [ON_CUDA, ON_CUDA, "run.device=reference"]
    first, second, expected = (machine.train(spec, *settings, device)[0] for device in devices)
    if first["digest"] != second["digest"]:
        raise Failure("two runs have different digests")

    def losses(result: Json) -> list[float]:
        return [*result["losses"], *(it["loss"] for it in result["metrics"].values() if "loss" in it)]

    pairs = zip(losses(first), losses(expected), strict=True)
    worst: float = max(abs(own - exact) / max(1, abs(exact)) for own, exact in pairs)
    if not worst <= TOLERANCE:
        raise Failure(f"its losses are {losses(first)}, and the reference's {losses(expected)}")
    return worst


def tasks(machine: Machine, found: Findings) -> None:
    tables = write_tables(machine.scratch)

    def case(task: Task, sampler: str) -> tuple[str, Callable[[], float]]:
        experiment, spec = Experiment(tables, task, sampler), machine.scratch / f"{task.name}-{sampler}.yaml"
        spec.write_text(experiment.spec())
        model = [widened(layer) for layer in experiment.model()]
        return f"{task.name}, {sampler}", lambda: compare(machine, spec, model)

    cases = [case(task, sampler) for task in (*TASKS, EMBEDDING) for sampler in task.samplers]
    cases = cases[1:2] if machine.is_quick else cases
    differences = each(machine, found, cases)
    found.lines.append(
        f"{len(differences)} of {len(cases)} pairs of a task and a sampler repeat their digest, and have the"
        f" reference's losses. They differ from those by at most {max(differences.values(), default=0):.1e}."
    )


def digest(machine: Machine, found: Findings) -> None:
    spec = machine.scratch / "wide.yaml"
    spec.write_text(WIDE_MODEL.replace("2000", "200") if machine.is_quick else WIDE_MODEL)
    expected = machine.train(spec)[0]["digest"]
    variants = {
        "again": {},
        "with cuBLAS's variables set": HOSTILE_VARIABLES,
        "with the host sampling": {"GNNC_CUDA_FEATURE_CACHE": "0"},
        "with some features on the device": {"GNNC_CUDA_FEATURE_CACHE": "50000"},
    }
    found.lines.append(f"A sampled SAGE has the digest `{expected[:16]}`, and the same:\n")
    for name, variables in variants.items():
        if machine.train(spec, variables=variables)[0]["digest"] == expected:
            found.lines.append(f"- {name}")
        else:
            found.failures.append(f"the digest differs {name}")


def sanitizer(machine: Machine, found: Findings) -> None:
    program = shutil.which("compute-sanitizer") or shutil.which(
        "compute-sanitizer", path="/usr/local/cuda/bin"
    )
    if not program:
        found.lines.append("Not run: this machine has no compute-sanitizer.")
        return

    def check(tool: str) -> Callable[[], None]:
        def run() -> None:
            done = machine.call(program, "--tool", tool, "--error-exitcode", "9", GNNC, "doctor")
            if "Device not supported" in done.stdout:
                found.lines.append(f"- {tool} does not support this machine")
            elif done.returncode != 0:
                raise Failure(last_lines(done))
            else:
                found.lines.append(f"- {tool} finds nothing in the doctor's models")

        return run

    each(
        machine, found, [(tool, check(tool)) for tool in ("memcheck", "racecheck", "synccheck", "initcheck")]
    )
