//! How much of a run's test score rests on each band of the graph's frequencies (EasyDGL's spectral analysis).

use std::collections::BTreeMap;
use std::ops::Range;

use gnnc_backend::{Eigenpairs, Multiplier, Simd};
use gnnc_dsl::spec::{Metric, Objective};
use gnnc_store::Adjacency;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::alignment::basis;
use crate::batch::Materials;
use crate::device::Target;
use crate::evaluate::{EVALUATION_STEP, Evaluator, Outputs};
use crate::experiment::Trial;
use crate::predict::Signature;
use crate::train::fixed_batch;
use crate::{Environment, Error, Experiment, Request};

const VERSION: u32 = 1;
/// The most numbers in the basis.
const MAX_BASIS: usize = 1 << 28;

/// How the lowest `frequencies` are cut. The higher ones make one more band.
#[derive(Clone, Copy)]
pub struct Bands {
    pub frequencies: usize,
    pub count: usize,
}

/// The contents of `spectrum.json`.
#[derive(Serialize, Deserialize)]
pub struct Spectrum {
    pub version: u32,
    pub metric: String,
    /// On the test rows, with every band.
    pub score: f64,
    pub bands: Vec<Band>,
}

#[derive(Serialize, Deserialize)]
pub struct Band {
    /// Its first and last frequency, counted from 1.
    pub frequencies: [usize; 2],
    /// Their eigenvalues of the normalised Laplacian. The band of the rest has its bounds.
    pub eigenvalues: [f32; 2],
    /// Its share of the outputs' squares.
    pub energy: f64,
    /// The score without it.
    pub removed: f64,
    /// The score with the other run's in its place.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub swapped: Option<f64>,
}

/// A run's outputs on the nodes: one matrix, or one for each test case.
struct Signals {
    experiment: Experiment,
    trial: usize,
    outputs: Outputs,
    matrices: BTreeMap<u32, Vec<f32>>,
}

impl Signals {
    fn of(
        Request { mut document, folder, number, data_hash, .. }: Request,
        environment: &Environment,
    ) -> Result<Self, Error> {
        let spec = &mut document.spec;
        let on_nodes = matches!(
            spec.task.objective(),
            Objective::Classes(_) | Objective::Numbers(_) | Objective::Readings(_)
        );
        if !on_nodes || spec.task.on_edges() || spec.task.on_graphs() {
            return Err(Error::Call(format!(
                "a spectrum needs predictions for nodes, and this run is `{}`",
                spec.task.name()
            )));
        }
        (spec.run.memory, spec.cache.disk) = (None, None);
        let seeds = spec.train.seed.as_slice();
        let (at, seed) = (number / seeds.len(), seeds[number % seeds.len()]);
        let (target, _) = Target::choose(&document, environment)?.accelerate(&document, environment)?;
        let experiment = Experiment::compile_for(document, target, environment)?;
        let trial = experiment.trials.get(at).filter(|_| data_hash == Some(&experiment.data().hash));
        let Trial { data, split, plan, class_weights, .. } =
            trial.ok_or_else(|| Error::Call("the data has changed since the run".into()))?;
        let data = data.for_split(experiment.spec(), split, &environment.cache)?;
        let materials =
            Materials { plan, data: &data, class_weights, aggregates: &experiment.shared_aggregates(&data) };
        let (fixed, backend) =
            (fixed_batch(materials, &split.train)?.batch, &mut *target.open(&plan.layout.catalog)?);
        Signature::load(folder)?.weights(folder, plan, &data)?.0.upload(&plan.parameters, backend)?;
        let prepare = backend.load(&plan.prepare.executable)?;
        backend.run(prepare, &fixed, gnnc_backend::Step { seed, number: EVALUATION_STEP })?;
        let outputs = Evaluator::new(materials, &fixed, &[], seed, backend)?.predict(backend)?;
        let matrices = match &outputs.answers {
            Some(answers) => split
                .test
                .iter()
                .map(|&case| Ok((case, answers.outputs(case)?)))
                .collect::<Result<_, Error>>()?,
            None => [(0, outputs.values.clone())].into(),
        };
        Ok(Self { experiment, trial: at, outputs, matrices })
    }

    fn trial(&self) -> &Trial {
        &self.experiment.trials[self.trial]
    }

    /// The test score of other outputs in place of its own.
    fn score(&self, metric: Metric, mut matrices: BTreeMap<u32, Vec<f32>>) -> Result<f64, Error> {
        let (labels, test) = (&self.trial().data.labels, &self.trial().split.test);
        let scores = match &self.outputs.answers {
            Some(answers) => answers.with_outputs(matrices).scores(&[metric], test)?,
            None => {
                let mut outputs = Outputs::default();
                (outputs.values, outputs.losses) =
                    (matrices.remove(&0).unwrap_or_default(), self.outputs.losses.clone());
                outputs.read(test, labels.width())?.scores(&[metric], labels, test)?
            }
        };
        scores
            .get(metric.name())
            .copied()
            .ok_or_else(|| Error::Call(format!("`{}` is undefined on the test rows", metric.name())))
    }
}

/// The part of a signal that these columns of the basis span.
fn projection(basis: &Eigenpairs, columns: Range<usize>, signal: &[f32]) -> Vec<f32> {
    let vectors = || basis.vectors.chunks_exact(basis.values.len()).map(|row| &row[columns.clone()]);
    let width = signal.len() / vectors().len();
    let mut weights = vec![0.0; columns.len() * width];
    for (own, values) in vectors().zip(signal.chunks_exact(width)) {
        for (&factor, weights) in own.iter().zip(weights.chunks_exact_mut(width)) {
            weights
                .iter_mut()
                .zip(values)
                .for_each(|(sum, &value)| *sum += f64::from(factor) * f64::from(value));
        }
    }
    let cell = |own: &[f32], at: usize| {
        own.iter().zip(weights[at..].iter().step_by(width)).map(|(&a, b)| f64::from(a) * b).sum::<f64>()
    };
    vectors().flat_map(|own| (0..width).map(move |at| cell(own, at) as f32)).collect()
}

/// Every pair that an edge ever joins, in both directions and without loops.
fn simple_graph(graph: &Adjacency) -> Adjacency {
    let edges = (0..graph.nodes()).flat_map(|dst| graph.of(dst).iter().map(move |&src| (src, dst as u32)));
    let mut edges = Vec::from_iter(edges.filter(|(src, dst)| src != dst).flat_map(|(a, b)| [(a, b), (b, a)]));
    edges.par_sort_unstable();
    edges.dedup();
    Adjacency::from_edges(graph.nodes(), &edges)
}

/// `other` is a run on the same data and split, which lends its bands.
pub fn spectrum(
    run: Request,
    other: Option<Request>,
    bands: Bands,
    environment: &Environment,
) -> Result<Spectrum, Error> {
    let (own, other) =
        (Signals::of(run, environment)?, other.map(|it| Signals::of(it, environment)).transpose()?);
    let facts = |it: &Signals| {
        (it.experiment.data().hash.clone(), it.experiment.spec().task.clone(), it.trial().split.clone())
    };
    if other.as_ref().is_some_and(|other| facts(other) != facts(&own)) {
        return Err(Error::Call("the two runs differ in their data, their task or their split".into()));
    }
    let (graph, spec) = (simple_graph(&own.trial().data.dataset.adjacency), own.experiment.spec());
    let count = bands.frequencies.min(graph.nodes());
    if graph.edges() == 0 {
        return Err(Error::Call("the graph has no edges, and so no frequencies".into()));
    }
    if count * graph.nodes() > MAX_BASIS {
        return Err(Error::Call(format!(
            "{count} frequencies on {} nodes are past the limit of {MAX_BASIS} numbers",
            graph.nodes()
        )));
    }
    let basis = basis::of(&graph, count, Multiplier::new(Simd::from_env()?)?, &environment.cache);
    let metric = spec.train.monitor.filter(|&it| it != Metric::Loss).unwrap_or(spec.task.metrics()[0]);
    let squares = |matrices: &BTreeMap<u32, Vec<f32>>| {
        matrices.values().flatten().map(|&it| f64::from(it).powi(2)).sum::<f64>()
    };
    let plus = |a: &[f32], sign: f32, b: &[f32]| Vec::from_iter(a.iter().zip(b).map(|(a, b)| a + sign * b));
    let combined = |a: &BTreeMap<u32, Vec<f32>>, sign, b: &BTreeMap<u32, Vec<f32>>| -> BTreeMap<_, _> {
        a.iter().map(|(case, own)| (*case, plus(own, sign, &b[case]))).collect()
    };
    let band = |span: Range<usize>| {
        let part = |signal: &[f32]| match span.start < count {
            true => projection(&basis, span.clone(), signal),
            false => plus(signal, -1.0, &projection(&basis, 0..count, signal)),
        };
        let parts =
            |of: &Signals| of.matrices.par_iter().map(|(case, signal)| (*case, part(signal))).collect();
        let (inside, value) = (parts(&own), |at: usize| basis.values.get(at).copied());
        let outside = combined(&own.matrices, -1.0, &inside);
        Ok(Band {
            frequencies: [span.start + 1, span.end],
            eigenvalues: [
                value(span.start.min(count - 1)).unwrap_or(0.0),
                value(span.end - 1).unwrap_or(2.0),
            ],
            energy: squares(&inside) / squares(&own.matrices).max(f64::MIN_POSITIVE),
            swapped: other
                .as_ref()
                .map(|it| own.score(metric, combined(&outside, 1.0, &parts(it))))
                .transpose()?,
            removed: own.score(metric, outside)?,
        })
    };
    let parts = bands.count.min(count);
    let spans = (0..parts)
        .map(|at| at * count / parts..(at + 1) * count / parts)
        .chain(std::iter::once(count..graph.nodes()));
    let bands = spans.filter(|span| !span.is_empty()).map(band).collect::<Result<_, Error>>()?;
    Ok(Spectrum {
        version: VERSION,
        metric: metric.name().into(),
        score: own.score(metric, own.matrices.clone())?,
        bands,
    })
}
