//! Finds a task's head, and the rows that it predicts.

use gnnc_dsl::spec::{Head, HeadRows, Spec};

use crate::layout::{HopRange, SetRole};

/// The head that the model's result feeds. A model gives one result, so every task has one head.
pub(crate) fn head_of(spec: &Spec) -> Head<'_> {
    let [head] = spec.task.heads()[..] else { unreachable!("`{}` must have one head", spec.task.name()) };
    head
}

/// The set that has one row for each prediction.
pub(crate) fn predicted_set(spec: &Spec) -> SetRole {
    match head_of(spec).rows {
        HeadRows::Nodes => SetRole::Nodes(HopRange::Whole),
        HeadRows::Pairs => SetRole::Pairs,
        HeadRows::Graphs => SetRole::Graphs,
        rows => unreachable!("the planner has no set for {rows:?}"),
    }
}
