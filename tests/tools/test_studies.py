"""The standard of evidence of docs/results.md: the page meets it, and a study that does not is refused."""

import copy
import subprocess
import sys
import unittest
from pathlib import Path
from typing import Any

BENCHES = Path(__file__).resolve().parents[2] / "benches"
sys.path.append(str(BENCHES))

import studies  # noqa: E402

STUDY: dict[str, Any] = {
    "spec": "gcn",
    "metric": "accuracy",
    "figure": 0.8,
    "grid": {"train.optimizer.adam.lr": [0.1, 0.01]},
    "ablation": {"label": "off", "set": ["model.1=relu"]},
}
SPREAD = [-0.02, -0.01, 0, 0.01, 0.02]


def record(study: dict[str, Any], *means: float, runs: int = 5) -> dict[str, Any]:
    scores = ([middle + offset for offset in SPREAD[:runs]] for middle in means)
    sides = [{"label": "side", "scores": own, "is_slow": False} for own in scores]
    return {"protocol": studies.protocol(study), "sides": sides}


class Standard(unittest.TestCase):
    def test_the_page_is_what_the_records_give(self) -> None:
        done = subprocess.run([sys.executable, BENCHES / "results.py", "--check"], capture_output=True)
        self.assertEqual((done.returncode, done.stderr), (0, b""))

    def test_a_verdict_needs_two_standard_errors_over_the_ablation_and_the_baseline(self) -> None:
        # The standard error of a difference is 0.01.
        verdicts = {
            (0.795, 0.77, 0.5): "reproduced",
            (0.79, 0.76, 0.5): "direction only",
            (0.9, 0.885, 0.5): "not reproduced",
            (0.9, 0.7, 0.5, 0.89): "not reproduced",
        }
        for means, expected in verdicts.items():
            self.assertEqual(studies.verdict(STUDY, record(STUDY, *means)), expected, means)
        error = {**STUDY, "metric": "mae@3"}
        self.assertEqual(studies.verdict(error, record(error, 0.7, 0.8, 0.9)), "reproduced")
        self.assertEqual(studies.verdict(error, record(error, 0.9, 0.8, 0.7)), "not reproduced")

    def test_a_claim_of_speed_needs_a_lead_in_time_and_may_lose_little(self) -> None:
        study = {**STUDY, "timing": {"of": "epoch", "set": []}, "may_lose": 0.005, "figure": 3}

        def verdict(score: float, ablation_seconds: float) -> str:
            seconds = [[middle + offset for offset in SPREAD] for middle in (1, ablation_seconds)]
            times = {"protocol": study["timing"], "seconds": seconds}
            return studies.verdict(study, {**record(study, score, 0.8, 0.5), "times": times})

        self.assertEqual(verdict(0.796, 3), "reproduced")
        self.assertEqual(verdict(0.796, 2), "direction only")
        self.assertEqual(verdict(0.794, 3), "not reproduced")
        self.assertEqual(verdict(0.9, 1.01), "not reproduced")
        untimed = studies.faults(study, record(study, 1, 1, 1))
        self.assertEqual(list(untimed), ["it has not been timed as it now stands"])

    def test_each_shortfall_is_named(self) -> None:
        def faults(change: dict[str, Any], *means: float, runs: int = 5) -> str:
            study = copy.deepcopy(STUDY)
            study["ablation"].update(change)
            return "; ".join(studies.faults(study, record(study, *means, runs=runs)))

        self.assertEqual(faults({}, 1, 1, 1), "")
        self.assertIn("has 4 runs", faults({}, 1, 1, 1, runs=4))
        self.assertIn("no naive baseline", faults({}, 1, 1))
        self.assertIn("tuned on 1 points", faults({"grid": {"model.0.gcn": [8]}}, 1, 1, 1))
        self.assertIn("changes `train.epochs`", faults({"set": ["train.epochs=1"]}, 1, 1, 1))
        self.assertIn("changes `train.epochs`", faults({"set": ["train={epochs: 1}"]}, 1, 1, 1))
        self.assertIn("changes `train.epochs`", faults({"grid": {"train.epochs": [1, 2]}}, 1, 1, 1))
        self.assertIn("switches nothing off", faults({"set": []}, 1, 1, 1))
        stale = studies.faults({**STUDY, "metric": "f1"}, record(STUDY, 1, 1, 1))
        self.assertEqual(list(stale), ["it has not been measured as it now stands"])
