//! Finds the rows of the lazy tables that a mini-batch reads.

use std::sync::Arc;

use gnnc_backend::{BatchSource, IndexMapping};
use gnnc_ir::MapId;
use gnnc_planner::layout::{MapRole, SetRole};
use rustc_hash::FxHashMap;

use super::{Assembler, MiniBatch};
use crate::error::Result;

impl Assembler<'_> {
    /// The rows that a training step reads of each of the plan's lazy parameters. It also binds the roles that lead
    /// to them.
    pub fn bind_touched_rows(&self, batch: &mut MiniBatch) -> Result<Vec<Vec<u32>>> {
        let (plan, mut all) = (self.context.plan, Vec::new());
        let layout = &plan.layout;
        for lazy in &plan.lazy {
            let targets = self.targets(lazy.rows, batch)?;
            let MapRole::EntryColumn(outer) = layout.map_role(lazy.rows) else {
                all.push(targets);
                continue;
            };
            let (mut columns, mut places) = (Vec::new(), FxHashMap::default());
            let mut place_of = |&column: &u32| {
                *places.entry(column).or_insert_with(|| {
                    columns.push(column);
                    columns.len() as u32 - 1
                })
            };
            let own = Arc::new(Vec::from_iter(targets.iter().map(&mut place_of)));
            for role in self.maps() {
                let MapRole::DistinctColumn(inner, _) = role else { continue };
                if role == MapRole::DistinctColumn(inner, outer) && !batch.bindings.maps.contains_key(&role) {
                    let mapping = match inner == outer {
                        true => own.clone(),
                        false => Arc::new(
                            self.roles(batch)?.entry_columns(inner).iter().map(&mut place_of).collect(),
                        ),
                    };
                    batch.bindings.maps.insert(role, IndexMapping::Indices(mapping));
                }
            }
            batch.bindings.rows.insert(SetRole::Columns(outer), columns.len());
            all.push(columns);
        }
        Ok(all)
    }

    /// Where a map into a parameter's rows sends each row.
    fn targets(&self, map: MapId, batch: &MiniBatch) -> Result<Vec<u32>> {
        let roles = self.roles(batch)?;
        Ok(match roles.map(map) {
            IndexMapping::Indices(rows) => (*rows).as_ref().to_vec(),
            _ => (0..roles.rows(self.context.plan.layout.catalog[map].from) as u32).collect(),
        })
    }
}
