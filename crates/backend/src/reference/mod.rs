//! The back end that defines what programs mean: one operator at a time, in f64, with no tuning.

mod evaluate;
pub(crate) mod rows;

use std::sync::Arc;

use gnnc_ir::{Catalog, Executable, RequiredBatchData, TableId};

use crate::error::{check_rows, check_table};
use crate::{Backend, Batch, Error, ExecutableHandle, TrainingStep};
use evaluate::ReferenceInterpreter;

/// The back end that evaluates an executable's program in f64, and ignores its kernels.
pub struct Reference {
    catalog: Arc<Catalog>,
    tables: Vec<Option<Vec<f64>>>,
    loaded: Vec<(Arc<Executable>, RequiredBatchData)>,
}

impl Reference {
    pub fn new(catalog: Arc<Catalog>) -> Self {
        Self { tables: vec![None; catalog.tables.len()], catalog, loaded: Vec::new() }
    }

    /// Replaces a table's contents without rounding them. The run that reads the table checks its length.
    pub fn write_f64(&mut self, table: TableId, values: &[f64]) {
        self.tables[table.index()] = Some(values.to_vec());
    }

    /// A table's unrounded contents, which are empty until it is written.
    pub fn read_f64(&self, table: TableId) -> Vec<f64> {
        self.tables[table.index()].clone().unwrap_or_default()
    }

    fn check_copy(&self, ends: [TableId; 2], rows: &[u32], is_take: bool) -> Result<usize, Error> {
        check_rows(
            &self.catalog,
            ends.map(|it| (it, self.tables[it.index()].as_ref().map(Vec::len))),
            rows,
            is_take,
        )
    }
}

impl Backend for Reference {
    fn load(&mut self, executable: &Arc<Executable>) -> Result<ExecutableHandle, Error> {
        executable.program.graph.check(&self.catalog).map_err(Error::Executable)?;
        self.loaded.push((executable.clone(), RequiredBatchData::of([&**executable], &self.catalog)));
        Ok(ExecutableHandle(self.loaded.len() - 1))
    }

    fn write(&mut self, table: TableId, values: &[f32]) -> Result<(), Error> {
        check_table(&self.catalog, table, values.len(), None)?;
        self.tables[table.index()] = Some(values.iter().map(|&value| value.into()).collect());
        Ok(())
    }

    fn read(&mut self, table: TableId, out: &mut Vec<f32>) -> Result<(), Error> {
        let values = self.tables[table.index()].as_ref();
        let values = values.ok_or_else(|| Error::unwritten(&self.catalog, table))?;
        out.clear();
        out.extend(values.iter().map(|&value| value as f32));
        Ok(())
    }

    fn take_rows(&mut self, whole: TableId, rows: &[u32], part: TableId) -> Result<(), Error> {
        let width = self.check_copy([whole, part], rows, true)?;
        let all = self.tables[whole.index()].as_deref().unwrap_or_default();
        let taken = rows.iter().flat_map(|&row| &all[row as usize * width..][..width]).copied().collect();
        self.tables[part.index()] = Some(taken);
        Ok(())
    }

    fn put_rows(&mut self, part: TableId, rows: &[u32], whole: TableId) -> Result<(), Error> {
        let (width, values) = (self.check_copy([whole, part], rows, false)?, self.read_f64(part));
        let all = self.tables[whole.index()].as_deref_mut().unwrap_or_default();
        for (&row, values) in rows.iter().zip(values.chunks_exact(width)) {
            all[row as usize * width..][..width].copy_from_slice(values);
        }
        Ok(())
    }

    fn run(&mut self, executable: ExecutableHandle, batch: &Batch, step: TrainingStep) -> Result<(), Error> {
        let (executable, needs) = self.loaded.get(executable.0).ok_or_else(Error::not_loaded)?;
        batch.check_supplies(&self.catalog, needs)?;
        let program = &executable.program;
        let evaluation = ReferenceInterpreter {
            catalog: &self.catalog,
            graph: &program.graph,
            tables: &self.tables,
            batch,
            step,
        };
        let values = evaluation.values(program.outputs.iter().map(|&(_, value)| value))?;
        for &(table, value) in &program.outputs {
            let rows = batch.rows(self.catalog[table].set);
            check_table(&self.catalog, table, values[value.index()].len(), Some(rows))?;
        }
        for &(table, value) in &program.outputs {
            self.tables[table.index()] = Some(values[value.index()].clone());
        }
        Ok(())
    }
}
