//! How much of a run's test score rests on each band of the graph's frequencies (EasyDGL's spectral analysis).

use std::ops::Range;
use std::sync::Arc;

use gnnc_backend::{Eigenpairs, MatrixMultiplier};
use gnnc_dsl::spec::Metric;
use gnnc_store::{Adjacency, Split};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::predictor::PredictRequest;
use super::{Experiment, Fold, choose_device};
use crate::context::{Context, Device};
use crate::error::{Error, Result};
use crate::infer::{LoadedModel, PlannedData};
use crate::task::alignment::basis;
use crate::task::{EvalRows, Evaluation, NodeSignals, SignalsByRow, check_spectrum};

const VERSION: u32 = 1;
/// The maximum number of values in the eigenbasis.
const MAX_BASIS: usize = 1 << 28;

/// Divides the lowest `frequencies` graph frequencies into `count` bands. The higher ones make one more band.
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
    /// The test score with every band present.
    pub score: f64,
    pub bands: Vec<Band>,
}

#[derive(Serialize, Deserialize)]
pub struct Band {
    /// The band's first and last frequency, counted from 1.
    pub frequencies: [usize; 2],
    /// The normalised Laplacian's eigenvalues at those frequencies. The last band has bounds in their place.
    pub eigenvalues: [f32; 2],
    /// The band's share of the outputs' sum of squares.
    pub energy: f64,
    /// The test score with this band removed.
    pub removed: f64,
    /// The test score with this band taken from the other run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub swapped: Option<f64>,
}

/// A run's outputs on the nodes: one matrix, or one for each test window.
struct RunSignals {
    experiment: Experiment,
    split: Arc<Split>,
    model: LoadedModel,
    evaluation: Evaluation,
    matrices: SignalsByRow,
}

fn signals_of(evaluation: &Evaluation) -> &dyn NodeSignals {
    evaluation.predictions.signals().expect("`check_spectrum` admits only predictions on nodes")
}

impl RunSignals {
    fn of(mut request: PredictRequest, context: &Context) -> Result<Self> {
        let spec = &mut request.document.spec;
        check_spectrum(&spec.task)?;
        (spec.run.memory, spec.cache.disk) = (None, None);
        let ((at, seed), (device, _)) =
            (request.split_and_seed(), choose_device(&request.document, context)?);
        let experiment = Experiment::on_device(request.document.clone(), device.clone(), context)?;
        let fold =
            experiment.folds.get(at).filter(|_| request.data_hash.as_ref() == Some(&experiment.data().hash));
        let Fold { planned, split, .. } =
            fold.ok_or_else(|| Error::Call("the data has changed since the run".into()))?;
        let data = planned.data.fitted(experiment.spec(), split, &context.cache)?;
        let (aggregates, split) = (experiment.shared_aggregates(&data.store), split.clone());
        let planned = PlannedData { data, ..planned.clone() };
        let mut model = LoadedModel::new(planned, aggregates, seed, &request.query()?, &device)?;
        let evaluation = model.apply(|task, run, backend| {
            let fixed = run.prepare(task, &split.train, backend)?;
            task.evaluator(run.on(&fixed), backend)?.evaluate(EvalRows::All, backend)
        })?;
        let matrices = signals_of(&evaluation).of_rows(&split.test)?;
        Ok(Self { experiment, split, model, evaluation, matrices })
    }

    /// The test score of other outputs in place of the run's own.
    fn score(&self, metric: Metric, matrices: SignalsByRow) -> Result<f64> {
        let scores =
            signals_of(&self.evaluation).score(self.model.context(), matrices, metric, &self.split.test)?;
        let undefined = || Error::Call(format!("`{}` is undefined on the test rows", metric.name()));
        scores.get(metric.name()).copied().ok_or_else(undefined)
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

impl Spectrum {
    /// Analyses a run. `other` is a run on the same data and split, whose bands are swapped in one at a time.
    pub fn new(
        run: PredictRequest,
        other: Option<PredictRequest>,
        bands: Bands,
        context: &Context,
    ) -> Result<Spectrum> {
        Device::host(&run.document.spec, context).on_host(|| Self::analyse(run, other, bands, context))
    }

    fn analyse(
        run: PredictRequest,
        other: Option<PredictRequest>,
        bands: Bands,
        context: &Context,
    ) -> Result<Self> {
        let (own, other) =
            (RunSignals::of(run, context)?, other.map(|it| RunSignals::of(it, context)).transpose()?);
        let facts = |it: &RunSignals| {
            (it.experiment.data().hash.clone(), it.experiment.spec().task.clone(), it.split.clone())
        };
        if other.as_ref().is_some_and(|other| facts(other) != facts(&own)) {
            return Err(Error::Call("the two runs differ in their data, their task or their split".into()));
        }
        let (graph, spec) =
            (simple_graph(&own.model.planned.data.store.dataset.adjacency), own.experiment.spec());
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
        let basis = basis::of(&graph, count, MatrixMultiplier::new(context.simd)?, &context.cache);
        let metric = spec.train.monitor.filter(|&it| it != Metric::Loss).unwrap_or(spec.task.metrics()[0]);
        let squares = |matrices: &SignalsByRow| {
            matrices.values().flatten().map(|&it| f64::from(it).powi(2)).sum::<f64>()
        };
        let plus =
            |a: &[f32], sign: f32, b: &[f32]| Vec::from_iter(a.iter().zip(b).map(|(a, b)| a + sign * b));
        let combined = |a: &SignalsByRow, sign, b: &SignalsByRow| -> SignalsByRow {
            a.iter().map(|(row, own)| (*row, plus(own, sign, &b[row]))).collect()
        };
        let band = |span: Range<usize>| {
            let part = |signal: &[f32]| match span.start < count {
                true => projection(&basis, span.clone(), signal),
                false => plus(signal, -1.0, &projection(&basis, 0..count, signal)),
            };
            let parts =
                |of: &RunSignals| of.matrices.par_iter().map(|(row, signal)| (*row, part(signal))).collect();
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
        let bands = spans.filter(|span| !span.is_empty()).map(band).collect::<Result<_>>()?;
        Ok(Spectrum {
            version: VERSION,
            metric: metric.name().into(),
            score: own.score(metric, own.matrices.clone())?,
            bands,
        })
    }
}
