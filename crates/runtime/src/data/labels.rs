//! Reads what a task predicts.

use gnnc_dsl::Document;
use gnnc_dsl::spec::Objective;
use gnnc_store::{Dataset, LabelValues, Labels, Level};

use crate::Error;
use crate::predict::Signature;

/// None for a task that predicts later steps. With a `signature`, the data needs no labels.
pub fn labels_of(
    document: &Document,
    dataset: &Dataset,
    level: Level,
    signature: Option<&Signature>,
) -> Result<Option<Labels>, Error> {
    let task = &document.spec.task;
    let has_labels = task.labels().iter().all(|column| dataset.has_column(level, column));
    Ok(Some(match (task.objective(), signature) {
        (Objective::NextLinks(_) | Objective::NextGraphs(_) | Objective::Readings(_), _) => return Ok(None),
        (Objective::Links(_) | Objective::Events(_), None) => link_marks(document, dataset)?,
        (Objective::Links(_), _) if has_labels => link_marks(document, dataset)?,
        (objective, Some(signature)) => signature.blank_labels(objective, dataset.row_count(level)?),
        (Objective::Classes(_), None) if task.on_events() && !has_labels => {
            labels_of_sources(dataset, task.labels())?
        }
        (Objective::Classes(_), None) => dataset.classes(level, task.labels())?,
        (Objective::Numbers(_) | Objective::Matches(_), None) => dataset.numbers(level, task.labels())?,
    }))
}

/// For each row of the edge table, 1 if it is a link and 0 if it is a given negative.
fn link_marks(document: &Document, dataset: &Dataset) -> Result<Labels, Error> {
    let (columns, rows) = (document.spec.task.labels(), dataset.edge_ends.len());
    let marks = |known, values| Ok(Labels { known, values: LabelValues::MultiLabel { width: 1, values } });
    if columns.is_empty() {
        return marks(vec![true; rows], vec![1.0; rows]);
    }
    match dataset.numbers(Level::Edges, columns)? {
        Labels { known, values: LabelValues::Numbers { width: 1, values } }
            if values.iter().all(|&mark| mark == 0.0 || mark == 1.0) =>
        {
            // An unmarked row is a link that only carries messages.
            let values =
                values.iter().zip(&known).map(|(&mark, &known)| if known { mark } else { 1.0 }).collect();
            marks(known, values)
        }
        _ => {
            let message = format!("the edges' column `{}` must hold only 0 and 1", columns[0]);
            Err(Error::at(
                document,
                "task.link_prediction.label",
                message,
                "to predict this column, use `edge_classification`",
            ))
        }
    }
}

/// Each event gets the label of its source.
fn labels_of_sources(dataset: &Dataset, columns: &[String]) -> Result<Labels, Error> {
    let sources = Vec::from_iter(dataset.edge_ends.iter().map(|ends| ends[0]));
    Ok(dataset.classes(Level::Nodes, columns)?.select(&sources))
}
