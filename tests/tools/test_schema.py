"""The schema, in a validator that shares no code with gnnc."""

import json
import re
import tempfile
import unittest
from pathlib import Path

import yaml
from jsonschema import Draft202012Validator
from support import REPOSITORY, gnnc

SOUND = {"dataset": {"name": "cora"}, "task": "node_classification", "model": [{"gcn": "classes"}]}

# PyYAML follows YAML 1.1, in which `5e-4` is text.
yaml.SafeLoader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?[\d.]+[eE][-+]?\d+$"), None
)


class Schema(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.schema = json.loads(gnnc(self.folder, "schema"))

    def problems(self, text: str) -> list[str]:
        errors = Draft202012Validator(self.schema).iter_errors(yaml.safe_load(text))
        return [f"{error.json_path}: {error.message}" for error in errors]

    def test_is_a_valid_schema(self) -> None:
        Draft202012Validator.check_schema(self.schema)

    def test_accepts_every_shipped_spec(self) -> None:
        paths = [path for name in ("examples", "specs") for path in (REPOSITORY / name).rglob("*.yaml")]
        self.assertGreater(len(paths), 20)
        for path in [*paths, REPOSITORY / "crates/dsl/src/tests/full.yaml"]:
            with self.subTest(path):
                self.assertEqual(self.problems(path.read_text()), [])

    def test_accepts_the_specs_that_gnnc_writes(self) -> None:
        gnnc(self.folder, "init")
        gnnc(self.folder, "run", "experiment.yaml", "--set", "train.epochs=1", "-o", "out")
        for name in ("experiment.yaml", "out/spec.yaml"):
            self.assertEqual(self.problems((self.folder / name).read_text()), [])

    def test_lets_a_spec_that_extends_another_leave_keys_out(self) -> None:
        (self.folder / "base.yaml").write_text(json.dumps(SOUND | {"sampler": {"neighbor": {"fanout": [5]}}}))
        text = json.dumps({"extends": "base.yaml", "sampler": {"neighbor": {"batch_size": 8}}})
        (self.folder / "spec.yaml").write_text(text)
        gnnc(self.folder, "check", "spec.yaml")
        self.assertEqual(self.problems(text), [])

    def test_refuses_what_check_refuses(self) -> None:
        self.assertEqual(self.problems(json.dumps(SOUND)), [])
        for spec in [
            {"dataset": {"name": "cora"}, "model": ["relu"]},
            SOUND | {"sampler": {"neighbor": {"batch_size": 8}}},
            SOUND | {"layers": {"own": {"params": {"W": {"init": "zeros"}}, "forward": "x"}}},
            SOUND | {"train": {"epocs": 3}},
            SOUND | {"train": {"epochs": -1}},
            SOUND | {"model": [{"fanout": [5, 5]}]},
            SOUND | {"model": [{"gcn": {"bias": False}}]},
            SOUND | {"model": [{"dropout": 1.5}]},
            SOUND | {"model": [{"pool": "median"}]},
            SOUND | {"expect": {"test.acuracy": {"min": 0.5}}},
        ]:
            with self.subTest(spec):
                self.assertNotEqual(self.problems(json.dumps(spec)), [])
                (self.folder / "spec.yaml").write_text(json.dumps(spec))
                gnnc(self.folder, "check", "spec.yaml", status=2)
