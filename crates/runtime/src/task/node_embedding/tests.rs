use std::fs;
use std::path::Path;

use gnnc_backend::Simd;
use gnnc_dsl::spec::Metric;
use gnnc_store::random::Rng;
use gnnc_store::{ClassNames, DerivedCache, LabelValues, Labels};

use super::probe::{Embeddings, LinearProbe};
use crate::exec::Outputs;
use crate::{Context, Error, Event, Experiment, PredictRequest, Predictor, Report};

const SPEC: &str = "
dataset: {generate: {nodes: 300, features: 12, classes: 3, train: 0.2, val: 0.3}}
task: node_embedding
model: [cca_ssg: {body: [gcn: 8], p: 0.2}]
train: {epochs: 40, eval_every: 10}
run: {threads: 2}";
const SAMPLED: &str = "sampler.neighbor={fanout: [4], batch_size: 100}";

fn compile(text: &str, folder: &Path, overrides: &[&str]) -> Result<(Experiment, Context), Error> {
    let overrides = Vec::from_iter(overrides.iter().map(|it| it.to_string()));
    let document = gnnc_dsl::parse("case.yaml", text, folder, &overrides).map_err(Error::Spec)?;
    let context = Context::new(DerivedCache::at(folder.join("cache")), Simd::from_env().unwrap());
    Ok((Experiment::new(document, &context)?, context))
}

fn run(overrides: &[&str]) -> Report {
    let folder = tempfile::tempdir().unwrap();
    compile(SPEC, folder.path(), overrides).unwrap().0.run(None, &mut |_| {}).unwrap()
}

/// The losses, the weights and the embeddings.
fn numbers(overrides: &[&str]) -> Vec<f32> {
    let folder = tempfile::tempdir().unwrap();
    let (experiment, _) = compile(SPEC, folder.path(), overrides).unwrap();
    experiment.train_once(0, &experiment.device).unwrap().numbers()
}

fn assert_agrees_with_the_unoptimised_reference(overrides: &[&str], device: &str) {
    let common = [overrides, &["train={epochs: 2, eval_every: 2, optimizer: {sgd: {lr: 0.01}}}"]].concat();
    let expected = numbers(&[&common[..], &["run.device=reference", "plan.disable=all"]].concat());
    let found = numbers(&[&common[..], &[device]].concat());
    assert!(found.len() == expected.len() && found.len() > 300);
    for (found, expected) in found.iter().zip(expected) {
        assert!(
            (found - expected).abs() < 1e-3 * expected.abs().max(1.0),
            "{found}, {expected}: {overrides:?}"
        );
    }
}

#[test]
fn it_trains_whole_sampled_and_by_clusters_and_the_probe_beats_the_baseline() {
    for overrides in [&[][..], &[SAMPLED], &["sampler.cluster.batch_size=2", "partition.random.parts=4"]] {
        let report = run(overrides);
        let baseline = report.baseline.as_ref().unwrap().metrics.test["accuracy"];
        let [first, last] = [0, 30].map(|from| report.losses[from..][..10].iter().sum::<f64>());
        assert!(last < 0.9 * first, "{overrides:?}: {:?}", report.losses);
        assert!(report.metrics.test["accuracy"] > baseline + 0.2, "{overrides:?}: {:?}", report.metrics);
    }
}

#[test]
fn tables_on_disk_give_the_same_result() {
    let (in_memory, on_disk) = (run(&[SAMPLED]), run(&[SAMPLED, "cache.disk={}"]));
    assert_eq!((in_memory.digest, in_memory.metrics.test), (on_disk.digest, on_disk.metrics.test));
}

#[test]
fn validation_scores_the_best_epoch_as_the_result_does() {
    for overrides in [&[][..], &[SAMPLED, "cache.disk={}"]] {
        let (folder, mut best) = (tempfile::tempdir().unwrap(), 0f64);
        let mut watch = |event: Event| {
            if let Event::Epoch(record) = event {
                best = best.max(record.val.get("accuracy").copied().unwrap_or(0.0));
            }
        };
        let report = compile(SPEC, folder.path(), overrides).unwrap().0.run(None, &mut watch).unwrap();
        assert_eq!(report.metrics.val["accuracy"], best);
    }
}

#[test]
fn random_encoders_agree_with_the_unoptimised_reference() {
    let layers = ["gcn: 5", "sage: 1", "linear: 20", "gat: {out: 3, heads: 2}", "tanh", "layer_norm"];
    for seed in 0..12 {
        let mut rng = Rng::keyed(&[seed]);
        let body = [(); 2].map(|()| layers[rng.below(layers.len() as u64) as usize]);
        let hops = 1 + body.iter().filter(|layer| layer.starts_with(['g', 's'])).count();
        let model = format!("model=[cca_ssg: {{body: [{}, sage: 4]}}]", body.join(", "));
        let sampler = format!("sampler.neighbor={{fanout: {:?}, batch_size: 150}}", vec![2; hops]);
        assert_agrees_with_the_unoptimised_reference(
            &[&*model, &*sampler][..1 + seed as usize % 2],
            "run.device=cpu",
        );
    }
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn it_agrees_with_the_reference_on_cuda() {
    assert_agrees_with_the_unoptimised_reference(&[], "run.device=cuda");
    assert_agrees_with_the_unoptimised_reference(&[SAMPLED], "run.device=cuda");
}

#[test]
fn labels_change_no_embedding_and_are_not_needed() {
    let folder = tempfile::tempdir().unwrap();
    let nodes = (0..40).map(|node| format!("{node},{},{},{}\n", node % 7, node % 5, node % 2));
    let edges = (0..40).map(|node| format!("{node},{}\n", (node + 2) % 40));
    fs::write(folder.path().join("nodes.csv"), format!("id,a,b,group\n{}", String::from_iter(nodes)))
        .unwrap();
    fs::write(folder.path().join("edges.csv"), format!("src,dst\n{}", String::from_iter(edges))).unwrap();
    let text = "dataset: {nodes: nodes.csv, edges: edges.csv, features: [a, b]}\ntask: node_embedding\n\
                model: [cca_ssg: {body: [sage: 3]}]\ntrain: {epochs: 3, eval_every: 3}";
    let fit = |overrides: &[&str]| {
        let (experiment, context) = compile(text, folder.path(), overrides).unwrap();
        let (report, mut models) = experiment.fit(&mut |_| {}).unwrap();
        let saved = gnnc_dsl::to_yaml(experiment.spec());
        let document = gnnc_dsl::parse("spec.yaml", &saved, folder.path(), &[]).unwrap();
        let mut predictor =
            Predictor::new(PredictRequest::new(document, models.remove(0), 0), &context).unwrap();
        (report, predictor.predict().unwrap().to_batches().unwrap())
    };
    let ((without, embeddings), (with, same)) = (fit(&[]), fit(&["task.node_embedding.label=group"]));
    assert!(without.metrics.test.is_empty() && with.metrics.test.contains_key("accuracy"));
    assert_eq!((without.digest, &embeddings), (with.digest, &same));
    assert_eq!(
        (embeddings[0].num_rows(), embeddings[0].schema().field(1).name().as_str()),
        (40, "embedding")
    );

    let refusal = compile(text, folder.path(), &["task.node_embedding.split=random"]).err().unwrap();
    assert!(refusal.to_string().contains("the nodes have no labels"), "{refusal}");
}

#[test]
fn the_probe_separates_what_a_line_separates_and_no_more() {
    // Four directions around (1, 1): their first two are one class and their last two another, or they alternate.
    let outputs = Outputs::in_memory(vec![9.0, 7.0, 1.0, 0.9, 0.9, 1.0, 0.7, 0.9], vec![0.0; 8]);
    let embeddings = Embeddings { outputs, width: 2, listed: None };
    let accuracy = |of: Vec<u32>| {
        let values = LabelValues::Classes { of, names: ClassNames::numbered(2) };
        let (labels, rows) = (Labels { known: vec![true; 4], values }, [0, 1, 2, 3]);
        let probe = LinearProbe::fit(&embeddings, &labels, &rows).unwrap();
        probe.scores(&embeddings, &labels, &[Metric::Accuracy], &rows).unwrap()["accuracy"]
    };
    assert_eq!((accuracy(vec![0, 0, 1, 1]), accuracy(vec![0, 1, 0, 1])), (1.0, 0.5));
}
