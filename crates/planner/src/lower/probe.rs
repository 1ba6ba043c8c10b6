//! Lowers probes: the `record` and `require` calls, whose results the host reads after a program has run.

use gnnc_ir::{BinaryOp, Op, Program, TableId, Type, Value};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;

use super::term::{CompileTimeValue, Operand};
use super::{Lowering, LoweringResult, mistake, mistake_with_help};
use crate::layout::Layout;

/// The most values that a model may record, counting each pass of a loop.
const MAX_RECORDS: usize = 1024;
const LONGEST_NAME: usize = 64;

/// The tables that the host reads after each run of a program.
#[derive(Clone, Debug, Default, Serialize)]
pub struct ProbeTables {
    /// The name and the table of each `record`. A table holds a sum over rows, and then their number.
    pub records: Vec<(String, TableId)>,
    /// The message and the table of each `require`. A table holds the number of cells that break it.
    pub requirements: Vec<(String, TableId)>,
}

impl ProbeTables {
    /// The probes whose tables `program` writes.
    pub fn written_by(&self, program: &Program) -> Self {
        let own = |probes: &[(String, TableId)]| {
            probes.iter().filter(|probe| program.outputs.iter().any(|it| it.0 == probe.1)).cloned().collect()
        };
        Self { records: own(&self.records), requirements: own(&self.requirements) }
    }
}

/// The probes of one program, before they have tables.
#[derive(Default)]
pub(super) struct PendingProbes {
    records: Vec<(String, Value)>,
    requirements: Vec<(String, Value)>,
}

impl PendingProbes {
    /// Drops the probes whose values are marked in `unavailable`.
    pub fn without(mut self, unavailable: &[bool]) -> Self {
        self.records.retain(|(_, value)| !unavailable[value.index()]);
        self.requirements.retain(|(_, value)| !unavailable[value.index()]);
        self
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.records.iter_mut().chain(&mut self.requirements).map(|probe| &mut probe.1)
    }

    /// Numbers the names that come more than once, so that they sort in order.
    pub fn numbered(mut self) -> Self {
        let mut counts: FxHashMap<String, [usize; 2]> = FxHashMap::default();
        self.records.iter().for_each(|(name, _)| counts.entry(name.clone()).or_default()[0] += 1);
        for (name, _) in &mut self.records {
            if let Some([count, seen]) = counts.get_mut(name).filter(|counts| counts[0] > 1) {
                *name = format!("{name}.{seen:0digits$}", digits = (*count - 1).to_string().len());
                *seen += 1;
            }
        }
        self
    }

    /// Drops each record whose name `other` records too.
    pub fn apart_from(mut self, other: &Self) -> Self {
        let taken: FxHashSet<&str> = other.records.iter().map(|(name, _)| name.as_str()).collect();
        self.records.retain(|(name, _)| !taken.contains(name.as_str()));
        self
    }

    /// Gives each probe a table, and adds it to a program's `outputs`.
    pub fn attach(self, layout: &mut Layout, outputs: &mut Vec<(TableId, Value)>) -> ProbeTables {
        let mut with_tables = |probes: Vec<(String, Value)>, kind: &str, width| {
            let with_table = |(text, value)| {
                let name = format!("{kind}{}", layout.catalog.tables.len());
                let table = layout.add_table(name, Type::shared(width));
                outputs.push((table, value));
                (text, table)
            };
            probes.into_iter().map(with_table).collect()
        };
        ProbeTables {
            records: with_tables(self.records, "record", 2),
            requirements: with_tables(self.requirements, "requirement", 1),
        }
    }
}

impl Lowering<'_, '_> {
    pub(super) fn record(&mut self, name: &Operand, operand: &Operand) -> LoweringResult<()> {
        self.outside_scan("`record`", name.span)?;
        let CompileTimeValue::Text(text) = name.term else { return name.expected("a name in quotes") };
        let is_plain = text.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
        if !is_plain || !(1..=LONGEST_NAME).contains(&text.len()) {
            return mistake(name.span, format!("a name has 1 to {LONGEST_NAME} letters, digits and `_`"));
        }
        if self.probed.records.len() == MAX_RECORDS {
            return mistake(name.span, format!("the model records past the limit of {MAX_RECORDS} values"));
        }
        let x = self.tensor(operand)?;
        if x.width() != 1 {
            let message =
                format!("a record is one number a row, but this is {}", self.describe(&operand.term));
            return mistake_with_help(operand.span, message, "reduce it, as in `mean(flatten(x))`");
        }
        let b = &mut self.builder;
        let (sum, rows) = (b.sum_rows(x.value), b.op(Op::CountRows, &[x.value], Type::shared(1)));
        let pair = b.concat(&[sum, rows], 1);
        let pair = self.if_taken(pair);
        self.probed.records.push((text.into(), pair));
        Ok(())
    }

    /// `require(…)`: checked at once if the condition is known at compile time, and else after each run.
    pub(super) fn require(
        &mut self,
        condition: &Operand,
        message: &Operand,
        path: &str,
    ) -> LoweringResult<()> {
        let CompileTimeValue::Text(message) = message.term else {
            return message.expected("a message in quotes");
        };
        let CompileTimeValue::Tensor(holds) = &condition.term else {
            return if condition.truth()? { Ok(()) } else { mistake(condition.span, message) };
        };
        self.outside_scan("a requirement on a tensor", condition.span)?;
        let fails = self.builder.with_number(BinaryOp::Equal, holds.value, 0.0);
        let of_rows = self.builder.row_sum(fails);
        let failures = self.builder.sum_rows(of_rows);
        let failures = self.if_taken(failures);
        let position = path.split('.').next().unwrap_or_default();
        let message = format!("`model.{position}`: {message}");
        match self.probed.requirements.iter_mut().find(|known| known.0 == message) {
            Some((_, earlier)) => *earlier = self.builder.plus(*earlier, failures),
            None => self.probed.requirements.push((message, failures)),
        }
        Ok(())
    }
}
