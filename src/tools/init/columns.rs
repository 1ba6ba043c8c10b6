//! Guesses which column is the label, and which are features.

use gnnc_store::{ColumnContent, ColumnSummary};

/// The names that mark a column as the label, in order of preference.
const LABEL_NAMES: [&str; 7] = ["label", "labels", "class", "target", "y", "outcome", "category"];
/// Columns with these names describe a node, and are seldom what is asked about it.
const DESCRIPTIVE_NAMES: [&str; 4] = ["features", "kind", "type", "name"];
/// A column with more distinct values than these limits holds quantities or free text, and not classes.
const MAX_FLOAT_CLASSES: usize = 20;
const MAX_CLASSES: usize = 500;
const MAX_CATEGORIES: usize = 100;

/// Whether a column becomes a feature.
pub enum ColumnUse {
    Feature,
    /// The column is not used, for this reason.
    LeftOut(String),
}

/// Picks the label: a column with a label's name, or else the last that could be one.
pub fn label(columns: &[ColumnSummary]) -> Option<&ColumnSummary> {
    let usable = || columns.iter().filter(|column| !is_bookkeeping(column) && column.irrelevant.is_none());
    let could_be = |column: &&ColumnSummary| {
        let fits = match column.content {
            ColumnContent::Words | ColumnContent::Codes => repeats(column, MAX_CLASSES),
            ColumnContent::Booleans
            | ColumnContent::Integers
            | ColumnContent::WholeNumbers
            | ColumnContent::Numbers => true,
            _ => false,
        };
        fits && column.distinct > 1 && !DESCRIPTIVE_NAMES.contains(&column.name.to_lowercase().as_str())
    };
    usable()
        .filter(|column| is_named_label(column))
        .min_by_key(|column| rank(column))
        .or_else(|| usable().rfind(could_be))
}

pub fn is_named_label(column: &ColumnSummary) -> bool {
    rank(column).is_some()
}

/// Whether the column's name leaves no doubt that it is a label. A `category` is as often a feature.
pub fn is_only_a_label(column: &ColumnSummary) -> bool {
    is_named_label(column) && !column.name.eq_ignore_ascii_case("category")
}

fn rank(column: &ColumnSummary) -> Option<usize> {
    LABEL_NAMES.iter().position(|name| column.name.eq_ignore_ascii_case(name))
}

pub fn holds_classes(label: &ColumnSummary) -> bool {
    match label.content {
        _ if label.is_numeric_otherwise => label.counts.len() <= MAX_FLOAT_CLASSES,
        ColumnContent::Integers if is_named_label(label) => label.distinct <= MAX_CLASSES,
        ColumnContent::Integers | ColumnContent::WholeNumbers => label.distinct <= MAX_FLOAT_CLASSES,
        // Text that is nearly numbers is best reported by the task that needs numbers.
        ColumnContent::Numbers | ColumnContent::Lists | ColumnContent::Unusable(_) => false,
        _ => true,
    }
}

/// Picks the features: the column `features` alone if there is one, and else each column that is fit to be one.
pub fn features<'a>(
    columns: &'a [ColumnSummary],
    label: Option<&ColumnSummary>,
) -> Vec<(&'a ColumnSummary, ColumnUse)> {
    let mut uses = uses(columns, label);
    if columns.iter().any(is_named_features) {
        for (column, usage) in &mut uses {
            *usage = match is_named_features(column) {
                true => ColumnUse::Feature,
                false => ColumnUse::LeftOut("the column \"features\" has the features".into()),
            };
        }
    }
    uses
}

pub fn is_named_features(column: &ColumnSummary) -> bool {
    column.name.eq_ignore_ascii_case("features")
}

/// Whether each column but the label, the splits and the table's own ids is fit to be a feature.
pub fn uses<'a>(
    columns: &'a [ColumnSummary],
    label: Option<&ColumnSummary>,
) -> Vec<(&'a ColumnSummary, ColumnUse)> {
    let usage = |column: &ColumnSummary| match &column.content {
        _ if is_reference(column) => ColumnUse::LeftOut("its name says that it holds ids".into()),
        _ if column.encoding.is_some() && !is_only_a_label(column) => ColumnUse::Feature,
        _ if let Some(why) = column.irrelevant => ColumnUse::LeftOut(why.into()),
        ColumnContent::Unusable(why) => ColumnUse::LeftOut(why.clone()),
        _ if is_only_a_label(column) => ColumnUse::LeftOut("it may be another label".into()),
        ColumnContent::Words | ColumnContent::Codes if !repeats(column, MAX_CATEGORIES) => {
            ColumnUse::LeftOut("it has too many distinct values for categories".into())
        }
        _ => ColumnUse::Feature,
    };
    let is_other = |column: &&ColumnSummary| {
        (!is_bookkeeping(column) || is_reference(column))
            && label.is_none_or(|label| label.name != column.name)
    };
    columns.iter().filter(is_other).map(|column| (column, usage(column))).collect()
}

/// Whether to standardise a column. Lists are embeddings or counts of words, so they keep their scale.
pub fn needs_scaling(column: &ColumnSummary) -> bool {
    match column.content {
        ColumnContent::Integers | ColumnContent::WholeNumbers => column.distinct > 2,
        ColumnContent::Numbers | ColumnContent::Dates => true,
        _ => false,
    }
}

fn repeats(column: &ColumnSummary, most: usize) -> bool {
    column.distinct <= most && 2 * column.distinct <= column.values
}

/// Whether a column is a split, a further id, or the index that pandas saves.
fn is_bookkeeping(column: &ColumnSummary) -> bool {
    let name = column.name.to_lowercase();
    column.content == ColumnContent::Split
        || ["id", "index", "graph", "column_1", "unnamed: 0"].contains(&name.as_str())
        || ["split_", "__index_level_"].iter().any(|start| name.starts_with(start))
        || ["_id", " id", "_mask"].iter().any(|end| name.ends_with(end))
}

/// Whether a column is named as the ids of something else. An import's `original_id` has the table's own.
fn is_reference(column: &ColumnSummary) -> bool {
    let name = column.name.to_lowercase();
    name != "original_id" && ["_id", " id"].iter().any(|end| name.ends_with(end))
}
