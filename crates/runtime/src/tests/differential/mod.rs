//! Random programs on every kind of task, run end to end with and without the passes.
//!
//! The reference device evaluates a program's operators and ignores its kernels. So two runs on it, with and without
//! the passes, test the rewrites in f64, and a run on the CPU then tests fusion and the kernels.

mod dataset;
mod observed;
mod program;

use std::collections::BTreeSet;
use std::path::Path;

use gnnc_backend::Simd;
use gnnc_dsl::Document;
use gnnc_dsl::spec::Pass;
use gnnc_store::DerivedCache;
use gnnc_store::random::Rng;

use self::dataset::{Dataset, Inputs, Task};
use self::observed::Observed;
use crate::context::Context;
use crate::experiment::Experiment;
use crate::experiment::folder::RunFolder;
use crate::task::OutputKind;

/// Both runs are in f64, and their results are saved in f32.
const REWRITE_TOLERANCE: f64 = 2e-6;
const F32_TOLERANCE: f64 = 1e-3;
const PLAIN: [&str; 2] = ["run.device=reference", "plan.disable=all"];
/// The passes that the cost model may decline.
const FORCEABLE: [Pass; 5] =
    [Pass::PruneRows, Pass::EdgeToNode, Pass::Reorder, Pass::SparseInputs, Pass::Hag];

/// A seeded source of random choices.
struct RandomChoices(Rng);

impl RandomChoices {
    fn below(&mut self, bound: usize) -> usize {
        self.0.below(bound as u64) as usize
    }

    fn one_in(&mut self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}

/// A random model and its data. A seed gives the same one every time.
pub struct RandomCase {
    seed: u64,
    dataset: Dataset,
    spec: String,
    /// The sampler's overrides, which every run of this case has.
    sampler: Vec<String>,
    folder: tempfile::TempDir,
}

impl RandomCase {
    pub fn new(seed: u64) -> Self {
        let task = Task::ALL[seed as usize % Task::ALL.len()];
        let mut case = Self::of(task, seed, true);
        case.sampler = case.draw_sampler();
        case
    }

    fn of(task: Task, seed: u64, is_modal: bool) -> Self {
        let (mut random, folder) = (RandomChoices(Rng::keyed(&[seed, 2])), tempfile::tempdir().unwrap());
        let dataset = Dataset::draw(task, &mut random);
        dataset.write(&folder.path().join("data"), false, &mut random);
        dataset.write(&folder.path().join("later"), true, &mut random);
        let spec = format!(
            "{}{}train: {{epochs: 2, eval_every: 2, monitor: loss, optimizer: {{sgd: {{lr: 0.1}}}}, clip: {{norm: 1}}}}\n\
             run: {{threads: 1}}\n",
            dataset.spec(),
            program::draw(task, is_modal, &mut random),
        );
        Self { seed, dataset, spec, sampler: Vec::new(), folder }
    }

    fn draw_sampler(&self) -> Vec<String> {
        let (mut random, task) = (RandomChoices(Rng::keyed(&[self.seed, 3])), self.dataset.task);
        match (task, random.below(3)) {
            _ if task.on_events() => vec!["sampler.events={batch_size: 16, neighbors: 3}".into()],
            _ if task.on_steps() => vec!["sampler.windows.batch_size=2".into()],
            (Task::GraphClasses | Task::GraphNumbers, 0) => vec!["sampler.graphs.batch_size=2".into()],
            (Task::GraphClasses | Task::GraphNumbers, _) | (_, 2) => Vec::new(),
            (Task::NodeClasses | Task::NodeNumbers, 1) if random.one_in(3) => {
                vec!["sampler.cluster.batch_size=2".into(), "partition.random.parts=4".into()]
            }
            (Task::NodeClasses | Task::NodeNumbers, 1) => Vec::new(),
            (_, 1) => vec!["sampler.edges.batch_size=30".into()],
            _ => {
                let fanout = vec![2; self.compile(&PLAIN).plans()[0].1.model_hops];
                let batch = if task.scores_pairs() { 30 } else { 4 };
                vec![format!("sampler.neighbor={{fanout: {fanout:?}, batch_size: {batch}}}")]
            }
        }
    }

    fn context(&self) -> Context {
        Context::new(DerivedCache::at(self.folder.path().join("cache")), Simd::from_env().unwrap())
    }

    fn document(&self, data: &str, overrides: &[&str]) -> Document {
        let all =
            Vec::from_iter(self.sampler.iter().cloned().chain(overrides.iter().map(|it| it.to_string())));
        gnnc_dsl::parse("case.yaml", &self.spec, &self.folder.path().join(data), &all)
            .unwrap_or_else(|error| panic!("{error}\n{}", self.describe(overrides)))
    }

    pub fn compile(&self, overrides: &[&str]) -> Experiment {
        Experiment::new(self.document("data", overrides), &self.context())
            .unwrap_or_else(|error| panic!("{error}\n{}", self.describe(overrides)))
    }

    pub fn describe(&self, overrides: &[&str]) -> String {
        format!("seed {}, with {:?} and {overrides:?}:\n{}", self.seed, self.sampler, self.spec)
    }

    /// Trains, saves and predicts. Adds the passes that fired to `fired`.
    fn observe(&self, overrides: &[&str], fired: &mut BTreeSet<String>) -> Result<Observed, crate::Error> {
        let (experiment, run) = (self.compile(overrides), tempfile::tempdir_in(&self.folder).unwrap());
        let decisions = experiment.plans()[0].1.decisions.iter();
        fired.extend(decisions.filter(|it| it.fired).map(|it| it.name.to_string()));
        let folder = RunFolder::claim(run.path(), false)?;
        let report = experiment.run(Some(&folder), &mut |_| {})?;
        let mut observed = Observed::of_run(&report, run.path());
        observed.add_output_table("predict", &self.predict(run.path(), overrides)?, run.path());
        Ok(observed)
    }

    /// One of the things that `predict` can write, for data that the run has not seen.
    fn predict(&self, run: &Path, overrides: &[&str]) -> Result<gnnc_store::OutputTable, crate::Error> {
        let (mut random, task) = (RandomChoices(Rng::keyed(&[self.seed, 4])), self.dataset.task);
        let output = match random.below(4) {
            0 => OutputKind::Embeddings { layers: Some(1) },
            1 if task.scores_links() => OutputKind::Links { top: 3, from: None },
            _ => OutputKind::Predictions,
        };
        let document = self.document("later", overrides);
        let request = crate::PredictRequest::new(document, crate::SavedModel::in_folder(run), 0);
        crate::Predictor::new(crate::PredictRequest { output, ..request }, &self.context())?.predict()
    }

    /// Each pass is forced, disabled or left to the cost model.
    fn draw_passes(&self) -> [String; 3] {
        let (mut random, mut forced, mut disabled) =
            (RandomChoices(Rng::keyed(&[self.seed, 5])), Vec::new(), Vec::new());
        for pass in Pass::ALL
            .into_iter()
            .filter(|pass| ![Pass::Macrobatch, Pass::Prefetch, Pass::Pack].contains(pass))
        {
            if random.one_in(6) {
                disabled.push(pass.name());
            } else if FORCEABLE.contains(&pass) && !random.one_in(if pass == Pass::Hag { 2 } else { 5 }) {
                forced.push(pass.name());
            }
        }
        if forced.contains(&"hag") {
            forced.retain(|&pass| pass != "prune_rows");
        }
        let capacity = if disabled.contains(&"hag") { "run.threads=2" } else { "plan.hag.capacity=1" };
        [format!("plan.force={forced:?}"), format!("plan.disable={disabled:?}"), capacity.into()]
    }

    /// From disk the evaluation is cut into layers. Those cannot sum over all rows, nor record beside a decoder.
    fn can_run_from_disk(&self) -> bool {
        let sums_rows =
            self.spec.lines().any(|line| line.contains("mean_rows") && !line.contains("add_loss"));
        let records = self.dataset.task.scores_pairs() && self.spec.contains("record(");
        self.sampler.iter().any(|it| it.starts_with("sampler.neighbor")) && !sums_rows && !records
    }

    /// Runs the case with several choices of passes, and reports the first difference from the plain reference.
    fn compare(&self, fired: &mut BTreeSet<String>) -> Result<(), String> {
        let failed = |overrides: &[&str], problem: String| format!("{problem}\n{}", self.describe(overrides));
        let expected = self.observe(&PLAIN, fired).map_err(|error| failed(&PLAIN, error.to_string()))?;
        let passes = self.draw_passes();
        let passes = passes.each_ref().map(String::as_str);
        let on_reference = [&passes[..], &PLAIN[..1]].concat();
        let default: &[&str] = if self.can_run_from_disk() { &["cache.disk={}"] } else { &[] };
        let runs =
            [(&on_reference[..], REWRITE_TOLERANCE), (&passes, F32_TOLERANCE), (default, F32_TOLERANCE)];
        runs.into_iter().try_for_each(|(overrides, tolerance)| {
            let found = self.observe(overrides, fired).map_err(|error| error.to_string());
            let compares_ranks = tolerance == REWRITE_TOLERANCE;
            found
                .and_then(|it| it.agrees_with(&expected, tolerance, compares_ranks))
                .map_err(|it| failed(overrides, it))
        })
    }
}

/// `GNNC_TEST_PROGRAMS` is a count, or a range of seeds such as `170..171`.
fn seeds() -> std::ops::Range<u64> {
    let asked = std::env::var("GNNC_TEST_PROGRAMS").unwrap_or("260".into());
    let (first, end) = asked.split_once("..").unwrap_or(("0", &asked));
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn random_programs_agree_with_the_unoptimised_reference() {
    let (mut fired, mut kinds, mut failures) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
    for seed in seeds() {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            let case = RandomCase::new(seed);
            kinds.insert(case.dataset.inputs);
            case.compare(&mut fired).unwrap_or_else(|problem| panic!("{problem}"));
        }));
        failures.extend(outcome.is_err().then_some(seed));
    }
    assert!(failures.is_empty(), "{} of the programs differ, with the seeds {failures:?}", failures.len());
    if seeds().count() >= 100 {
        let unfired =
            Pass::ALL.into_iter().filter(|pass| *pass != Pass::Pack && !fired.contains(pass.name()));
        assert_eq!(Vec::from_iter(unfired), []);
        assert_eq!(kinds.len(), Inputs::ALL.len());
    }
}

/// Cutting the evaluation into an encoder and a decoder is no pass, so the plain reference has it too. The training
/// program is not cut, and so checks it.
#[test]
fn the_saved_outputs_have_the_loss_that_training_reports() {
    for seed in 0..40 {
        let case =
            RandomCase::of([Task::EdgeNumbers, Task::NodeNumbers][usize::from(seed % 4 == 0)], seed, false);
        let all_rows = format!("task.{}.split={{random: {{train: 1, val: 0}}}}", case.dataset.task.name());
        let overrides = [&*all_rows, "train={epochs: 1, optimizer: {sgd: {lr: 1.0e-20}}}"];
        let observed = case.observe(&overrides, &mut BTreeSet::new()).unwrap();
        let (outputs, loss) = (observed.get("predictions.parquet: output"), observed.get("losses")[0]);
        let errors = outputs.iter().enumerate().map(|(row, output)| (output - dataset::target(row)).powi(2));
        let mean = errors.sum::<f64>() / outputs.len() as f64;
        assert!((mean - loss).abs() <= 1e-4 * loss, "{mean} against {loss}\n{}", case.describe(&overrides));
    }
}

#[test]
fn random_programs_have_the_gradients_of_their_losses() {
    for seed in 0..52 {
        let (case, overrides) = (RandomCase::new(seed), super::gradients::PLAIN_STEP);
        super::gradients::check_experiment(&case.compile(&overrides), seed, 0, &case.describe(&overrides));
    }
}
