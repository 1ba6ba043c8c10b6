//! Applies the model with every edge, and scores its outputs.

mod layers;
mod outputs;

use std::borrow::Borrow;

use gnnc_backend::{Backend, Batch, Loaded, Step};
use gnnc_dsl::spec::{LinkPrediction, Task};
use gnnc_store::disk::Scratch;
use gnnc_store::{LabelValues, Level};

pub(crate) use self::layers::{Layer, Layers, runs_within};
pub(crate) use self::outputs::{Outputs, is_defined};
use crate::Error;
use crate::batch::{Assembler, Materials, Sample};
use crate::data::Workspace;
use crate::pairs::{self, PairList, ranking};
use crate::ranks::Piecewise;
use crate::readings::Readings;
use crate::sampler::graphs;
use crate::stream::Replay;
use crate::windows::Answers;

/// The step whose noise an evaluation draws. Training never reaches it.
pub(crate) const EVALUATION_STEP: u64 = u64::MAX;

pub(crate) struct Evaluator<'a> {
    /// For the stage that gives outputs: `decode` for a task on edges, and else `evaluate`.
    assembler: Assembler<'a>,
    program: Loaded,
    /// For a task on edges, the stage that comes first.
    encoder: Option<Loaded>,
    /// With tables on disk, what runs in place of `evaluate`.
    layers: Option<Layers<'a>>,
    /// The same on several ranks.
    piecewise: Option<Piecewise<'a>>,
    replay: Option<Replay<'a>>,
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
        let layers = Layers::new(materials, step, backend)?;
        let piecewise = Piecewise::new(materials, step, backend)?;
        Ok(Self {
            assembler,
            program,
            encoder,
            layers,
            piecewise,
            replay: Replay::new(materials, step, backend)?,
            step,
            whole,
            val,
            val_batches,
        })
    }

    /// The outputs of the validation rows.
    pub fn validate(&self, backend: &mut dyn Backend) -> Result<Outputs, Error> {
        if let Some(windows) = &self.assembler.materials.data.windows {
            return Answers::compute(windows, self.val, (&self.assembler, self.program, self.step), backend);
        }
        if let Some(replay) = &self.replay {
            return replay.outputs(self.val, false, backend);
        }
        let (data, outputs) =
            (self.assembler.materials.data, self.outputs(self.val_batches.iter().map(Ok), None, backend)?);
        match data.level {
            _ if data.alignment.is_some() && !self.val.is_empty() => self.matched(outputs),
            Level::Nodes => outputs.select(self.val, data.labels.width()),
            _ => Ok(outputs),
        }
    }

    /// The outputs of every node, pair or graph.
    pub fn predict(&self, backend: &mut dyn Backend) -> Result<Outputs, Error> {
        let data = self.assembler.materials.data;
        if let Some(windows) = &data.windows {
            return Answers::compute(
                windows,
                &windows.evaluated(),
                (&self.assembler, self.program, self.step),
                backend,
            );
        }
        let all: Vec<u32> =
            (0..if data.level == Level::Nodes { 0 } else { data.labels.known.len() as u32 }).collect();
        if let Some(replay) = &self.replay {
            return replay.outputs(&all, true, backend);
        }
        let Workspace { scratch, bytes } = &data.workspace;
        let is_held = data.workspace.holds(all.len() * (data.labels.width() + 2));
        let disk = (!is_held).then_some((scratch, *bytes));
        self.matched(self.outputs(batches_of(&self.assembler, &all), disk, backend)?)
    }

    /// Adds an alignment's matches, unless the outputs are of no use.
    fn matched(&self, mut outputs: Outputs) -> Result<Outputs, Error> {
        let Materials { plan, data, .. } = self.assembler.materials;
        if let Some(alignment) = data.alignment.as_ref().filter(|_| outputs.is_finite()) {
            outputs.matching = Some(alignment.matching(&outputs.values, &plan.spec)?.into());
        }
        Ok(outputs)
    }

    /// The outputs in the data's units.
    fn outputs(
        &self,
        batches: impl Iterator<Item = Result<impl Borrow<Batch>, Error>>,
        disk: Option<(&Scratch, usize)>,
        backend: &mut dyn Backend,
    ) -> Result<Outputs, Error> {
        let outputs = self.raw_outputs(batches, disk, backend)?;
        match &self.assembler.materials.data.target_scaling {
            Some(scaling) => outputs.unscaled(scaling),
            None => Ok(outputs),
        }
    }

    /// A node task has no batches but the whole graph. With a `disk`, the batches' outputs go there.
    fn raw_outputs(
        &self,
        batches: impl Iterator<Item = Result<impl Borrow<Batch>, Error>>,
        disk: Option<(&Scratch, usize)>,
        backend: &mut dyn Backend,
    ) -> Result<Outputs, Error> {
        let Materials { plan, data, .. } = self.assembler.materials;
        let mut readings = Readings::default();
        let mut outputs = if data.level == Level::Nodes {
            if let Some(layers) = &self.layers {
                return layers.outputs(backend);
            }
            if let Some(piecewise) = &self.piecewise {
                return piecewise.outputs(backend);
            }
            self.run(self.whole, &mut readings, backend)?
        } else {
            self.encode(backend)?;
            let blocks = batches.map(|batch| self.run(batch?.borrow(), &mut readings, backend));
            Outputs::of_blocks(blocks, data.labels.width(), disk)?
        };
        outputs.recorded = readings.means(&plan.evaluation_probes);
        Ok(outputs)
    }

    /// Computes the node values that pairs are scored from.
    pub fn encode(&self, backend: &mut dyn Backend) -> Result<(), Error> {
        if let Some(layers) = &self.layers {
            let tables = layers.run(backend)?;
            return tables.iter().try_for_each(|(&table, rows)| Ok(backend.write(table, &rows.read_all()?)?));
        }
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
        backend.run(self.program, batch, self.step)?;
        readings.take(&self.assembler.materials.plan.evaluation_probes, backend)?;
        Outputs::download(self.assembler.materials.plan.results, backend)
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
        _ if data.stream.is_some() => Box::new(std::iter::empty()),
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
