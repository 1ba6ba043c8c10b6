//! Applies the model with every edge, and scores its outputs.

use std::borrow::Borrow;

use gnnc_backend::{Backend, Batch, Loaded, Step};
use gnnc_dsl::spec::{LinkPrediction, Metric, Task};
use gnnc_store::{LabelValues, Labels, Level};

use crate::batch::{Assembler, Materials, Sample};
use crate::metrics::{Truth, score};
use crate::pairs::{self, PairList, ranking};
use crate::readings::Readings;
use crate::sampler::graphs;
use crate::{Error, Scores};

/// The step whose noise an evaluation draws. Training never reaches it.
pub(crate) const EVALUATION_STEP: u64 = u64::MAX;

/// The model's outputs for some rows.
#[derive(Default)]
pub(crate) struct Outputs {
    pub values: Vec<f32>,
    /// Each row's weighted loss, and its weight.
    losses: Vec<f32>,
    /// What the layers recorded on the way.
    pub recorded: Scores,
}

pub(crate) struct Evaluator<'a> {
    /// For the stage that gives outputs: `decode` for a task on edges, and else `evaluate`.
    assembler: Assembler<'a>,
    program: Loaded,
    /// For a task on edges, the stage that comes first.
    encoder: Option<Loaded>,
    step: Step,
    whole: &'a Batch,
    val: &'a [u32],
    /// The validation graphs or pairs.
    val_batches: Vec<Batch>,
}

impl<'a> Evaluator<'a> {
    pub fn new(
        materials: Materials<'a>,
        whole: &'a Batch,
        val: &'a [u32],
        seed: u64,
        backend: &mut dyn Backend,
    ) -> Result<Self, Error> {
        let (plan, on_edges) = (materials.plan, materials.data.level == Level::Edges);
        let stage = if on_edges { &plan.decode } else { &plan.evaluate };
        let assembler = Assembler::new(materials, &[stage]);
        let val_batches = batches_of(&assembler, val).collect::<Result<_, _>>()?;
        let encoder = on_edges.then(|| backend.load(&plan.evaluate.executable)).transpose()?;
        let (program, step) = (backend.load(&stage.executable)?, Step { seed, number: EVALUATION_STEP });
        Ok(Self { assembler, program, encoder, step, whole, val, val_batches })
    }

    /// The outputs of the validation rows.
    pub fn validate(&self, backend: &mut dyn Backend) -> Result<Outputs, Error> {
        let (data, outputs) =
            (self.assembler.materials.data, self.outputs(self.val_batches.iter().map(Ok), backend)?);
        Ok(if data.level == Level::Nodes { outputs.select(self.val, data.labels.width()) } else { outputs })
    }

    /// The outputs of every node, pair or graph.
    pub fn predict(&self, backend: &mut dyn Backend) -> Result<Outputs, Error> {
        let all: Vec<u32> = (0..self.assembler.materials.data.labels.known.len() as u32).collect();
        self.outputs(batches_of(&self.assembler, &all), backend)
    }

    /// A node task has no batches but the whole graph.
    fn outputs(
        &self,
        batches: impl Iterator<Item = Result<impl Borrow<Batch>, Error>>,
        backend: &mut dyn Backend,
    ) -> Result<Outputs, Error> {
        let Materials { plan, data, .. } = self.assembler.materials;
        let (mut outputs, mut readings) = (Outputs::default(), Readings::default());
        if data.level == Level::Nodes {
            outputs = self.run(self.whole, &mut readings, backend)?;
        } else {
            self.encode(backend)?;
            for batch in batches {
                outputs.append(&self.run(batch?.borrow(), &mut readings, backend)?);
            }
        }
        Ok(Outputs { recorded: readings.means(&plan.evaluation_probes), ..outputs })
    }

    /// Computes the node values that pairs are scored from.
    pub fn encode(&self, backend: &mut dyn Backend) -> Result<(), Error> {
        Ok(self.encoder.map_or(Ok(()), |encoder| backend.run(encoder, self.whole, self.step))?)
    }

    /// The outputs of any pairs, from the node values last computed.
    pub fn score(&self, pairs: PairList, backend: &mut dyn Backend) -> Result<Vec<f32>, Error> {
        let batch = self.assembler.assemble(&Sample::of_pairs(self.assembler.materials.data, pairs))?;
        Ok(self.run(&batch, &mut Readings::default(), backend)?.values)
    }

    fn run(
        &self,
        batch: &Batch,
        readings: &mut Readings,
        backend: &mut dyn Backend,
    ) -> Result<Outputs, Error> {
        let mut outputs = Outputs::default();
        backend.run(self.program, batch, self.step)?;
        readings.take(&self.assembler.materials.plan.evaluation_probes, backend)?;
        outputs.download(self.assembler.materials.plan.results, backend)?;
        Ok(outputs)
    }

    /// The ranks of the links among these rows, under the weights last evaluated. Other tasks have none.
    pub fn ranks(&self, rows: &[u32], backend: &mut dyn Backend) -> Result<Vec<f64>, Error> {
        let Materials { plan, data, .. } = self.assembler.materials;
        let (
            Task::LinkPrediction(LinkPrediction { candidates: Some(candidates), .. }),
            Some(links),
            LabelValues::MultiLabel { values, .. },
        ) = (&plan.spec.task, &data.links, &data.labels.values)
        else {
            return Ok(Vec::new());
        };
        let held_out: Vec<_> = rows
            .iter()
            .filter(|&&row| values[row as usize] != 0.0)
            .map(|&row| data.pairs[row as usize])
            .collect();
        ranking::ranks(links, &held_out, *candidates, |pairs| self.score(pairs, backend))
    }
}

fn batches_of<'a>(
    assembler: &'a Assembler,
    rows: &'a [u32],
) -> impl Iterator<Item = Result<Batch, Error>> + 'a {
    let (data, with_edge_ids) = (assembler.materials.data, assembler.reads_edge_ids());
    let samples: Box<dyn Iterator<Item = Sample>> = match data.level {
        Level::Nodes => Box::new(std::iter::empty()),
        Level::Edges => Box::new(
            rows.chunks(pairs::CHUNK).map(|chunk| Sample::of_pairs(data, PairList::of_rows(data, chunk))),
        ),
        Level::Graphs => {
            Box::new(graphs::chunks(data, rows).map(move |chunk| graphs::sample(data, chunk, with_edge_ids)))
        }
    };
    samples.map(|sample| assembler.assemble(&sample))
}

fn select<T: Copy>(values: &[T], rows: &[u32], width: usize) -> Vec<T> {
    rows.iter().flat_map(|&row| &values[row as usize * width..][..width]).copied().collect()
}

impl Outputs {
    fn download(&mut self, results: gnnc_planner::Results, backend: &mut dyn Backend) -> Result<(), Error> {
        backend.read(results.outputs, &mut self.values)?;
        Ok(backend.read(results.row_losses, &mut self.losses)?)
    }

    fn append(&mut self, other: &Self) {
        self.values.extend(&other.values);
        self.losses.extend(&other.losses);
    }

    pub fn select(&self, rows: &[u32], width: usize) -> Self {
        Self {
            values: select(&self.values, rows, width),
            losses: select(&self.losses, rows, 2),
            recorded: self.recorded.clone(),
        }
    }

    pub fn is_finite(&self) -> bool {
        self.values.iter().all(|value| value.is_finite())
    }

    /// Those of `metrics` that are defined. `rows` are the rows of `labels` that the outputs belong to.
    pub fn scores(&self, metrics: &[Metric], labels: &Labels, rows: &[u32]) -> Scores {
        let (classes, numbers) = match &labels.values {
            LabelValues::Classes { of, .. } => (select(of, rows, 1), Vec::new()),
            LabelValues::MultiLabel { width, values } | LabelValues::Numbers { width, values } => {
                (Vec::new(), select(values, rows, *width))
            }
        };
        let truth = match labels.values {
            LabelValues::Classes { .. } => Truth::Classes(&classes),
            LabelValues::MultiLabel { .. } => Truth::MultiLabel(&numbers),
            LabelValues::Numbers { .. } => Truth::Numbers(&numbers),
        };
        let column_sum = |column: usize| {
            self.losses.iter().skip(column).step_by(2).map(|&value| f64::from(value)).sum::<f64>()
        };
        let value = |metric| match metric {
            Metric::Loss => Some(column_sum(0).abs() / column_sum(1)).filter(|loss| loss.is_finite()),
            _ => score(metric, &self.values, labels.width(), truth),
        };
        metrics.iter().filter_map(|&metric| Some((metric.name().into(), value(metric)?))).collect()
    }
}

/// Whether a metric has a value on these rows, whatever the model gives for them.
pub(crate) fn is_defined(metric: Metric, labels: &Labels, rows: &[u32]) -> bool {
    let any = Outputs {
        values: vec![1.0; rows.len() * labels.width()],
        losses: vec![1.0; 2],
        ..Outputs::default()
    };
    metric.is_ranking() || !any.scores(&[metric], labels, rows).is_empty()
}
