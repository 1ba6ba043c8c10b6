//! Recognises edges that join two types of node, each with ids of its own.

use super::{FoundTable, roles};
use crate::table::Table;
use crate::table::formats::table_name;
use crate::table::names::{self, simplified, stem};

/// One end of the edges.
pub(super) struct EdgeEndpoint {
    column: usize,
    kind: String,
    /// The index of the table that holds this end's nodes, and of its column of ids.
    nodes: Option<(usize, usize)>,
}

/// Finds two ends of different node types: by their names, such as `user_id` and `item_id`, or because each
/// is the key of a table of its own.
pub(super) fn ends(edges: &Table, others: &[FoundTable]) -> Option<[EdgeEndpoint; 2]> {
    let end =
        |column: usize, kind: String| EdgeEndpoint { column, nodes: table_of(&kind, edges, others), kind };
    if let Some((columns, kinds)) = names::two_kinds(&edges.names()) {
        return Some([0, 1].map(|at| end(columns[at], kinds[at].into())));
    }
    if roles::named_ends(edges).is_some() {
        return None;
    }
    let columns = edges.names().into_iter().map(stem).enumerate().take(roles::TRIED_COLUMNS);
    let mut keyed = columns.map(|(column, kind)| end(column, kind)).filter(|end| end.nodes.is_some());
    let (src, dst) = (keyed.next()?, keyed.next()?);
    (src.nodes?.0 != dst.nodes?.0).then_some([src, dst])
}

/// Finds the table of nodes of type `kind` and its column of distinct ids. It prefers a table named after
/// `kind`, and then a table without edges whose first column is named after `kind`.
fn table_of(kind: &str, edges: &Table, others: &[FoundTable]) -> Option<(usize, usize)> {
    let ids_in = |at: usize, by_name: bool| {
        let FoundTable { file, table } = &others[at];
        let is_named = file
            .text
            .sheet
            .clone()
            .or(table_name(&file.path))
            .is_some_and(|name| simplified(&name).starts_with(kind));
        let own = table.names().into_iter().position(|name| stem(name) == kind);
        let id = match by_name {
            true => own.or_else(|| roles::named(table, names::ID)).filter(|_| is_named),
            false => own.filter(|&column| column == 0 && roles::named_ends(table).is_none()),
        };
        let fits = |&id: &usize| {
            !kind.is_empty() && !std::ptr::eq(table, edges) && roles::distinct_ids(table, id).is_some()
        };
        Some((at, id.filter(fits)?))
    };
    [true, false].into_iter().find_map(|by_name| (0..others.len()).find_map(|at| ids_in(at, by_name)))
}

/// Gives the two ends their types, and returns the tables of nodes.
pub(super) fn assign(
    ends: [EdgeEndpoint; 2],
    others: Vec<FoundTable>,
    edges: &mut FoundTable,
    guesses: &mut Vec<String>,
) -> Vec<FoundTable> {
    roles::assign_edges(edges, ends.each_ref().map(|end| end.column), guesses);
    edges.file.end_types = Some(ends.each_ref().map(|end| end.kind.clone()));
    let (mut others, mut nodes) = (others.into_iter().map(Some).collect::<Vec<_>>(), Vec::new());
    for EdgeEndpoint { column, kind, nodes: table } in ends {
        let Some((mut found, id)) = table.and_then(|(at, id)| Some((others[at].take()?, id))) else {
            guesses.push(format!("nodes: the values of `{}`, as the type {kind}", edges.name(column)));
            continue;
        };
        guesses.push(format!(
            "nodes: {}, with ids in `{}`, as the type {kind}",
            found.label(),
            found.name(id)
        ));
        found.assign("id", id);
        found.file.name = Some(kind);
        nodes.push(found);
    }
    nodes
}
