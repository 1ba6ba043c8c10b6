//! KONECT's `out.NAME`. Its first line says whether the graph is undirected (`sym`), directed (`asym`) or
//! bipartite (`bip`), and its second may count the edges and the nodes. Each side's nodes count from 1.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, StringArray};

use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::attributed::{GraphFileText, head};
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::scratch::fixed;
use crate::import::tables::{self, ColumnSource, InputTable, NodeHints};
use crate::table::Table;
use crate::table::memory::in_memory;
use crate::table::text::{Delimiter, TextOptions};

/// The limit on the node count that a file declares: a fixed number, plus a number for each edge.
const NODES: (usize, usize) = (1 << 22, 64);

pub fn starts(head: &str) -> bool {
    matches!(
        comments(&head.to_lowercase()).next().as_deref(),
        Some(["sym" | "asym" | "bip"] | ["sym" | "asym" | "bip", _])
    )
}

/// The words of each comment at the top.
fn comments(head: &str) -> impl Iterator<Item = Vec<&str>> {
    let lines = head.lines().map(str::trim).filter(|line| !line.is_empty());
    lines.map_while(|line| Some(line.strip_prefix('%')?.split_whitespace().collect()))
}

pub fn import(path: &Path, files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let head = head(path).to_lowercase();
    let mut comments = comments(&head);
    let kinds = comments.next().unwrap_or_default();
    let counts: Option<Vec<usize>> =
        comments.next().and_then(|words| words.iter().map(|it| it.parse().ok()).collect());
    let is_bipartite = kinds.first() == Some(&"bip");
    let direction =
        if kinds.first() == Some(&"sym") { EdgeDirection::Mirrored } else { EdgeDirection::Stored };

    let options =
        TextOptions { comment: Some("%".into()), totals: Some(false), ..fixed(Delimiter::Whitespace) };
    let table = Table::open(path, &options)?;
    let (rows, width) = (table.rows(), table.names().len());
    if !(2..=4).contains(&width) {
        return Err(Error::file(path, "expected two nodes, and perhaps a weight and a time, in each row"));
    }
    let mut edges = InputTable::new(table, &[0, 1])?;
    match kinds.get(1).copied() {
        _ if width == 2 => {}
        // The third column says whether the edge is added or removed.
        Some("dynamic") => edges.keep("change", ColumnSource::Plain(2)),
        _ => edges.keep("weight", ColumnSource::Float(2)),
    }
    if width == 4 {
        edges.keep_time(3);
    }
    let sides = sides(files, job)?;
    let types = if is_bipartite { vec![sides[0].as_str(), sides[1].as_str()] } else { Vec::new() };
    if is_bipartite {
        edges.types = Some([0, 1]);
        job.note(format!("the two sides are the node types `{}` and `{}`", sides[0], sides[1]));
    }
    let sizes = match counts.as_deref() {
        Some(&[declared, ..]) if rows < declared => {
            let problem =
                format!("its second line declares {declared} edges, but it has {rows}; is it cut short?");
            return Err(Error::file(path, problem));
        }
        Some(&[_, left, right]) if is_bipartite => vec![left, right],
        Some(&[_, left, right]) => vec![left.max(right)],
        Some(&[_, nodes]) if !is_bipartite => vec![nodes],
        _ => {
            return tables::without_nodes(
                &[edges],
                &NodeHints { types: &types, features: None, direction },
                job,
            );
        }
    };
    if sizes.iter().any(|&size| size > NODES.0 + NODES.1 * rows) {
        return Err(Error::file(path, format!("it declares too many nodes for its {rows} edges")));
    }
    let _hold = job.budget.hold(8 * sizes.iter().sum::<usize>(), "the ids")?;
    let side = |(side, &size): (usize, &usize)| {
        let ids = in_memory(path, [("id", Arc::new(Int64Array::from_iter_values(1..=size as i64)) as _)])?;
        let mut nodes = InputTable::named(ids, 0)?;
        if is_bipartite {
            nodes.types = Some([side as u32; 2]);
            nodes.keep("type", ColumnSource::Constant(sides[side].clone()));
        }
        keep_attributes(&mut nodes, types.get(side).copied(), files, job).map(|()| nodes)
    };
    let nodes = sizes.iter().enumerate().map(side).collect::<Result<Vec<_>>>()?;
    tables::with_nodes(None, &nodes, &[edges], direction, job)
}

/// The names that `meta.NAME` gives the two node types of a bipartite graph.
fn sides(files: &SourceFiles, job: &ImportJob) -> Result<[String; 2]> {
    let meta = files.names.iter().find(|name| name.starts_with("meta."));
    let meta = meta.map(|name| GraphFileText::read(&files.path(name), job)).transpose()?;
    let names = meta.as_ref().and_then(|meta| {
        let names = meta.text.lines().find_map(|line| line.trim().strip_prefix("entity-names:"))?;
        let (left, right) = names.split_once(',')?;
        Some([left.trim(), right.trim()]).filter(|[left, right]| left != right)
    });
    Ok(names.unwrap_or(["left", "right"]).map(String::from))
}

/// `ent.NAME.ENTITY.ATTRIBUTE` has a line for each node of that entity.
fn keep_attributes(
    nodes: &mut InputTable,
    entity: Option<&str>,
    files: &SourceFiles,
    job: &ImportJob,
) -> Result<()> {
    for name in files.names.iter().filter(|name| name.starts_with("ent.")) {
        let [_, .., own, attribute] = name.split('.').collect::<Vec<_>>()[1..] else { continue };
        if entity.is_some_and(|entity| entity != own) || ["id", "type"].contains(&attribute) {
            continue;
        }
        let document = GraphFileText::read(&files.peek(name), job)?;
        let lines =
            Vec::from_iter(document.text.lines().filter(|line| !line.starts_with('%')).map(str::trim));
        if lines.len() == nodes.table.rows() {
            files.mark_read(name);
            let numbers: Option<Vec<f64>> = lines.iter().map(|line| line.parse().ok()).collect();
            let values: ArrayRef = match numbers {
                Some(numbers) => Arc::new(Float64Array::from(numbers)),
                None => Arc::new(StringArray::from(lines)),
            };
            nodes.keep(attribute, ColumnSource::Values(values));
        }
    }
    Ok(())
}
