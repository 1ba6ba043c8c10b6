//! A model's outputs, in memory or on disk.

use gnnc_backend::Backend;
use gnnc_store::OutputTable;
use gnnc_store::disk::{ReadCoalescing, RowFile, TempFileFactory, bytes_of_mut};

use crate::batch::TargetScaling;
use crate::error::Result;
use crate::report::Scores;

/// The number of in-memory outputs that are copied at once.
const BLOCK_OUTPUTS: usize = 1 << 18;

/// The model's outputs for some rows.
#[derive(Default)]
pub(crate) struct Outputs {
    pub values: Vec<f32>,
    /// Each row's weighted loss, and its weight.
    pub losses: Vec<f32>,
    /// The files that hold the values and the losses, if they were spilled to disk.
    stored: Option<SpilledOutputs>,
    /// The scalars that the layers logged with `record`.
    pub recorded: Scores,
}

/// Outputs and losses on disk, which are read a block at a time.
#[derive(Clone)]
struct SpilledOutputs {
    values: RowFile,
    losses: RowFile,
    is_finite: bool,
    scratch: TempFileFactory,
    memory: usize,
}

pub(crate) fn select<T: Copy>(values: &[T], rows: &[u32], width: usize) -> Vec<T> {
    rows.iter().flat_map(|&row| &values[row as usize * width..][..width]).copied().collect()
}

/// Adds to a table of row ids the `embedding` of its rows, from those of all rows.
pub(super) fn with_embeddings(table: OutputTable, all: Vec<f32>, width: usize) -> Result<OutputTable> {
    let own = table.picked().map(|rows| select(&all, rows, width)).unwrap_or(all);
    Ok(table.with_lists("embedding", own, width, None)?)
}

/// Like [`Outputs::complete`], for outputs in a file.
pub(super) fn completed_from(
    file: RowFile,
    table: OutputTable,
    complete: impl Fn(OutputTable, &[f32]) -> gnnc_store::Result<OutputTable> + Send + Sync + 'static,
) -> OutputTable {
    let picked = table.picked().cloned();
    table.completed_by(move |table, rows| {
        let Some(picked) = &picked else { return complete(table, &file.read(rows)?) };
        let mut values = vec![0.0; rows.len() * file.row_bytes() / 4];
        file.gather(&picked[rows], ReadCoalescing::Bridged, bytes_of_mut(&mut values))?;
        complete(table, &values)
    })
}

impl Outputs {
    pub fn in_memory(values: Vec<f32>, losses: Vec<f32>) -> Self {
        Self { values, losses, ..Self::default() }
    }

    /// The scratch folder and the memory budget for ranking outputs on disk. None if they are in memory.
    pub fn scratch(&self) -> Option<(&TempFileFactory, usize)> {
        self.stored.as_ref().map(|stored| (&stored.scratch, stored.memory))
    }

    /// Extends a table of row ids, lazily, with the columns that `complete` computes from the rows' outputs.
    pub fn complete(
        &self,
        table: OutputTable,
        width: usize,
        complete: impl Fn(OutputTable, &[f32]) -> gnnc_store::Result<OutputTable> + Send + Sync + 'static,
    ) -> OutputTable {
        if let Some(stored) = &self.stored {
            return completed_from(stored.values.clone(), table, complete);
        }
        let held =
            table.picked().map_or_else(|| self.values.clone(), |rows| select(&self.values, rows, width));
        table.completed_by(move |table, rows| complete(table, &held[rows.start * width..rows.end * width]))
    }

    pub fn download(results: gnnc_planner::ResultTables, backend: &mut dyn Backend) -> Result<Self> {
        let mut outputs = Self::default();
        backend.read(results.outputs, &mut outputs.values)?;
        backend.read(results.row_losses, &mut outputs.losses)?;
        Ok(outputs)
    }

    /// Wraps outputs that are in files. Scoring them may use about `memory` bytes.
    pub(super) fn on_disk(
        [values, losses]: [RowFile; 2],
        scratch: &TempFileFactory,
        memory: usize,
    ) -> Result<Self> {
        let mut is_finite = true;
        values.scan(|_, values: &[f32]| {
            is_finite &= values.iter().all(|value| value.is_finite());
            Ok(())
        })?;
        let stored = SpilledOutputs { values, losses, is_finite, scratch: scratch.clone(), memory };
        Ok(Self { stored: Some(stored), ..Self::default() })
    }

    /// Concatenates blocks of outputs. With `scratch`, a folder and a memory budget, they go to disk.
    pub fn of_blocks(
        mut blocks: impl Iterator<Item = Result<Self>>,
        width: usize,
        scratch: Option<(&TempFileFactory, usize)>,
    ) -> Result<Self> {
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
    pub fn unscaled(mut self, scaling: Option<&TargetScaling>) -> Result<Self> {
        let Some(scaling) = scaling else { return Ok(self) };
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

    /// Reads these rows into memory. `rows` must be in ascending order.
    pub fn read(&self, rows: &[u32], width: usize) -> Result<Self> {
        let read = |file: &RowFile, width: usize| {
            let mut values = vec![0.0; rows.len() * width];
            file.gather(rows, ReadCoalescing::Bridged, bytes_of_mut(&mut values)).map(|()| values)
        };
        let (values, losses) = match &self.stored {
            Some(stored) => (read(&stored.values, width)?, read(&stored.losses, 2)?),
            None => (select(&self.values, rows, width), select(&self.losses, rows, 2)),
        };
        Ok(Self { values, losses, stored: None, recorded: self.recorded.clone() })
    }

    /// Reads these rows a block at a time, and yields each block with its rows.
    pub fn blocks<'a>(
        &'a self,
        rows: &'a [u32],
        width: usize,
    ) -> impl Iterator<Item = Result<(&'a [u32], Self)>> {
        // Each row takes memory for its outputs, its targets and its place in a ranking.
        let size = self.stored.as_ref().map_or(BLOCK_OUTPUTS / width, |it| it.memory / (8 * width + 48));
        rows.chunks(size.max(1)).map(move |rows| Ok((rows, self.read(rows, width)?)))
    }

    /// Selects these rows for scoring. Outputs that are on disk stay there.
    pub fn select(&self, rows: &[u32], width: usize) -> Result<Self> {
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
            && self.values.iter().all(|value| value.is_finite())
    }
}
