//! The model's outputs, in memory or on disk, and their scores.

use std::sync::Arc;

use gnnc_backend::Backend;
use gnnc_dsl::spec::Metric;
use gnnc_store::disk::{Gaps, RowFile, Scratch, bytes_of_mut};
use gnnc_store::{LabelValues, Labels, Sheet};

use crate::alignment::Matching;
use crate::data::{Data, TargetScaling};
use crate::metrics::{Scorer, Truth};
use crate::stream::{NodeRows, Stream};
use crate::windows::Answers;
use crate::{Error, Scores};

/// The outputs that are copied at once from those in memory.
const BLOCK_OUTPUTS: usize = 1 << 18;

/// The model's outputs for some rows.
#[derive(Default)]
pub(crate) struct Outputs {
    pub values: Vec<f32>,
    /// Each row's weighted loss, and its weight.
    pub losses: Vec<f32>,
    /// Where the two are on disk instead.
    stored: Option<Stored>,
    /// What the layers recorded on the way.
    pub recorded: Scores,
    /// For an alignment, what its embeddings come to. It is scored and written in their place.
    pub(super) matching: Option<Arc<Matching>>,
    /// For a task on events, the stream that the rows are of.
    pub stream: Option<Arc<Stream>>,
    /// For a task on steps, all that it has. Its rows are cases.
    pub answers: Option<Arc<Answers>>,
    /// The memories after its last event, if the evaluation came that far.
    pub memories: Vec<(String, NodeRows)>,
}

/// Every row's outputs, of which a block at a time is read.
#[derive(Clone)]
struct Stored {
    values: RowFile,
    losses: RowFile,
    is_finite: bool,
    scratch: Scratch,
    memory: usize,
}

fn select<T: Copy>(values: &[T], rows: &[u32], width: usize) -> Vec<T> {
    rows.iter().flat_map(|&row| &values[row as usize * width..][..width]).copied().collect()
}

impl Outputs {
    pub fn download(results: gnnc_planner::Results, backend: &mut dyn Backend) -> Result<Self, Error> {
        let mut outputs = Self::default();
        backend.read(results.outputs, &mut outputs.values)?;
        backend.read(results.row_losses, &mut outputs.losses)?;
        Ok(outputs)
    }

    pub fn of_answers(answers: Answers, recorded: Scores) -> Self {
        Self { answers: Some(Arc::new(answers)), recorded, ..Self::default() }
    }

    /// Work on them takes about `memory` bytes.
    pub(super) fn on_disk(
        [values, losses]: [RowFile; 2],
        scratch: &Scratch,
        memory: usize,
    ) -> Result<Self, Error> {
        let mut is_finite = true;
        values.scan(|_, values: &[f32]| {
            is_finite &= values.iter().all(|value| value.is_finite());
            Ok(())
        })?;
        let stored = Stored { values, losses, is_finite, scratch: scratch.clone(), memory };
        Ok(Self { stored: Some(stored), ..Self::default() })
    }

    /// Joins blocks of rows, on the disk if there is one to use, with the memory for work on them.
    pub fn of_blocks(
        mut blocks: impl Iterator<Item = Result<Self, Error>>,
        width: usize,
        scratch: Option<(&Scratch, usize)>,
    ) -> Result<Self, Error> {
        let Some((scratch, memory)) = scratch else {
            let mut all = Self::default();
            return blocks.try_for_each(|block| block.map(|block| all.append(&block))).map(|()| all);
        };
        let (mut values, mut losses) = (scratch.spool(4 * width)?, scratch.spool(4 * 2)?);
        for block in blocks {
            let block = block?;
            values.push(&block.values).and_then(|()| losses.push(&block.losses))?;
        }
        Self::on_disk([values.finish()?, losses.finish()?], scratch, memory)
    }

    /// The outputs of a model that learned scaled targets, in the data's units.
    pub(super) fn unscaled(mut self, scaling: &TargetScaling) -> Result<Self, Error> {
        scaling.unscale(&mut self.values);
        if let Some(stored) = &mut self.stored {
            let mut spool = stored.scratch.spool(stored.values.row_bytes())?;
            stored.values.scan(|_, values: &[f32]| {
                let mut values = values.to_vec();
                scaling.unscale(&mut values);
                stored.is_finite &= values.iter().all(|value| value.is_finite());
                spool.push(&values)
            })?;
            stored.values = spool.finish()?;
        }
        Ok(self)
    }

    pub fn append(&mut self, other: &Self) {
        self.values.extend(&other.values);
        self.losses.extend(&other.losses);
    }

    /// These rows, which ascend, in memory.
    pub fn read(&self, rows: &[u32], width: usize) -> Result<Self, Error> {
        let read = |file: &RowFile, width: usize| {
            let mut values = vec![0.0; rows.len() * width];
            file.gather(rows, Gaps::Bridged, bytes_of_mut(&mut values)).map(|()| values)
        };
        let (values, losses) = match &self.stored {
            Some(stored) => (read(&stored.values, width)?, read(&stored.losses, 2)?),
            None => (select(&self.values, rows, width), select(&self.losses, rows, 2)),
        };
        Ok(Self {
            values,
            losses,
            stored: None,
            recorded: self.recorded.clone(),
            matching: self.matching.clone(),
            stream: self.stream.clone(),
            answers: None,
            memories: Vec::new(),
        })
    }

    /// The same a block at a time, each with its rows.
    pub fn blocks<'a>(
        &'a self,
        rows: &'a [u32],
        width: usize,
    ) -> impl Iterator<Item = Result<(&'a [u32], Self), Error>> {
        // A row has its outputs and its truth, and takes part in a ranking.
        let size = self.stored.as_ref().map_or(BLOCK_OUTPUTS / width, |it| it.memory / (8 * width + 48));
        rows.chunks(size.max(1)).map(move |rows| Ok((rows, self.read(rows, width)?)))
    }

    /// These rows, to be scored. If they are on disk, they stay there.
    pub fn select(&self, rows: &[u32], width: usize) -> Result<Self, Error> {
        let Some(mut stored) = self.stored.clone() else { return self.read(rows, width) };
        if !stored.is_finite {
            let mut blocks = self.blocks(rows, width);
            stored.is_finite =
                blocks.try_fold(true, |so_far, block| block.map(|it| so_far && it.1.is_finite()))?;
        }
        Ok(Self { stored: Some(stored), recorded: self.recorded.clone(), ..Self::default() })
    }

    pub fn is_finite(&self) -> bool {
        self.stored.as_ref().is_none_or(|it| it.is_finite)
            && self.answers.as_ref().is_none_or(|it| it.is_finite())
            && self.values.iter().all(|value| value.is_finite())
    }

    /// A sheet that names each of the task's rows, with the columns that `complete` makes of their outputs.
    pub fn sheet(
        &self,
        data: &Data,
        complete: impl Fn(Sheet, &Labels, &[f32]) -> gnnc_store::Result<Sheet> + Send + Sync + 'static,
    ) -> gnnc_store::Result<Sheet> {
        if let Some((matching, alignment)) = self.matching.as_ref().zip(data.alignment.as_ref()) {
            return matching.sheet(&alignment.ids);
        }
        // Only the kind of the labels and the classes' names are read.
        let values = match &data.labels.values {
            LabelValues::Classes { names, .. } => {
                LabelValues::Classes { of: Vec::new(), names: names.clone() }
            }
            &LabelValues::MultiLabel { width, .. } => LabelValues::MultiLabel { width, values: Vec::new() },
            &LabelValues::Numbers { width, .. } => LabelValues::Numbers { width, values: Vec::new() },
        };
        let labels = Labels { known: Vec::new(), values };
        let (file, held) = (self.stored.as_ref().map(|stored| stored.values.clone()), self.values.clone());
        Ok(data.sheet()?.completed_by(move |sheet, rows| match &file {
            Some(file) => complete(sheet, &labels, &file.read(rows)?),
            None => complete(sheet, &labels, &held[rows.start * labels.width()..rows.end * labels.width()]),
        }))
    }

    /// Those of `metrics` that are defined. `rows` are the rows of `labels` that the outputs belong to.
    pub fn scores(&self, metrics: &[Metric], labels: &Labels, rows: &[u32]) -> Result<Scores, Error> {
        if let Some(matching) = &self.matching {
            return Ok(matching.scores(metrics, rows));
        }
        if let Some(answers) = &self.answers {
            return answers.scores(metrics, rows);
        }
        let scratch = self.stored.as_ref().map(|stored| (&stored.scratch, stored.memory));
        let (mut scorer, mut sums) = (Scorer::new(metrics, labels.width(), scratch)?, [0.0; 2]);
        let mut add = |rows: &[u32], block: &Self| {
            for row in block.losses.as_chunks::<2>().0 {
                sums = [0, 1].map(|column| sums[column] + f64::from(row[column]));
            }
            match &labels.values {
                LabelValues::Classes { of, .. } => {
                    scorer.add(&block.values, Truth::Classes(&select(of, rows, 1)))
                }
                LabelValues::MultiLabel { width, values } => {
                    scorer.add(&block.values, Truth::MultiLabel(&select(values, rows, *width)))
                }
                LabelValues::Numbers { width, values } => {
                    scorer.add(&block.values, Truth::Numbers(&select(values, rows, *width)))
                }
            }
        };
        if self.stored.is_some() {
            for block in self.blocks(rows, labels.width()) {
                let (rows, block) = block?;
                add(rows, &block)?;
            }
        } else {
            add(rows, self)?;
        }
        let score = scorer.finish()?;
        let value = |metric| match metric {
            Metric::Loss => Some(sums[0].abs() / sums[1]).filter(|loss| loss.is_finite()),
            _ => score(metric),
        };
        let mut scores: Scores =
            metrics.iter().filter_map(|&metric| Some((metric.name().into(), value(metric)?))).collect();
        scores.extend(
            self.stream
                .as_ref()
                .map(|it| it.scores(metrics, rows, &self.values))
                .transpose()?
                .unwrap_or_default(),
        );
        Ok(scores)
    }
}

/// Whether a metric has a value on these rows, whatever the model gives for them.
pub(crate) fn is_defined(metric: Metric, labels: &Labels, rows: &[u32]) -> bool {
    // That depends only on which truths occur, so the first row with each will do.
    let mut is_met = vec![[false; 2]; labels.width()];
    let mut is_first =
        |column: usize, is_set: bool| !std::mem::replace(&mut is_met[column][usize::from(is_set)], true);
    let shows_more = |&row: &u32| match &labels.values {
        LabelValues::Classes { of, .. } => is_first(of[row as usize] as usize, true),
        LabelValues::MultiLabel { width, values } | LabelValues::Numbers { width, values } => {
            let cells = values[row as usize * width..][..*width].iter().enumerate();
            cells.filter(|&(column, &value)| is_first(column, value != 0.0)).count() > 0
        }
    };
    // Two classes are enough for every metric, and a row for each would take memory of classes × classes.
    let enough = if labels.class_names().is_some() { 2 } else { usize::MAX };
    let rows: Vec<u32> = rows.iter().copied().filter(shows_more).take(enough).collect();
    let any = Outputs {
        values: vec![1.0; rows.len() * labels.width()],
        losses: vec![1.0; 2],
        ..Outputs::default()
    };
    metric.is_ranking() || any.scores(&[metric], labels, &rows).is_ok_and(|scores| !scores.is_empty())
}
