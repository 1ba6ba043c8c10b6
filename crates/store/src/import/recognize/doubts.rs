//! Checks that a table looks like an edge list, when its ends were guessed only from the columns' positions.

use arrow_array::ArrayRef;
use rustc_hash::FxHashSet;

use super::FoundTable;
use super::roles::has_header;
use crate::error::{Error, Result};
use crate::table::names::{self, simplified};
use crate::table::value::CellValue;

/// A table with fewer rows is too short to judge, and is accepted.
const MIN_ROWS: usize = 10;
const SAMPLE_ROWS: usize = 10_000;
/// The most columns with which a table without a header is still assumed to be an edge list.
const WIDEST_EDGE_LIST: usize = 4;
const MOLECULES: [&str; 4] = ["smiles", "smile", "inchi", "selfies"];
const MEASURES: [&str; 14] = [
    "age", "price", "amount", "income", "salary", "count", "total", "score", "rating", "height", "weight",
    "quantity", "value", "gender",
];

/// Refuses a table that does not look like a graph's edges. `ends` are the columns that would be their ends.
pub(super) fn check(edges: &FoundTable, ends: [usize; 2]) -> Result<()> {
    let mut table = edges.table.clone();
    ends.iter().for_each(|&end| table.read_as_ids(end));
    let values = |column: &ArrayRef| {
        Vec::from_iter(
            (0..column.len().min(SAMPLE_ROWS)).map(|row| CellValue::at(column, row).whole().bare()),
        )
    };
    let samples = Vec::from_iter(table.columns(&ends)?.iter().map(values));
    let distinct = [0, 1].map(|end| FxHashSet::from_iter(&samples[end]));
    let (rows, are_apart, is_headed) =
        (samples[0].len(), distinct[0].is_disjoint(&distinct[1]), has_header(&table));

    let is_named_molecule =
        |name: &&str| MOLECULES.iter().any(|word| simplified(name).contains(word)) && table.has_text(name);
    let is_molecule =
        |end: &usize| 10 * samples[*end].iter().filter(|it| is_smiles(it)).count() >= 9 * rows.max(MIN_ROWS);
    let molecules = table.names().into_iter().find(is_named_molecule);
    let molecules = molecules.or((0..2).find(is_molecule).map(|end| edges.name(ends[end])));
    // Pairs of molecules, such as drugs that interact, are edges.
    let are_pairs = (0..2).all(|end| is_molecule(&end) || is_named_molecule(&edges.name(ends[end])));
    let is_keyed = !are_apart && distinct.iter().all(|values| values.len() > 2);
    if let Some(name) =
        molecules.filter(|_| !are_pairs && (!is_keyed || distinct.iter().any(|it| it.len() == rows)))
    {
        let problem = "it holds molecules as text, such as SMILES, and gnnc does not parse them; convert them to \
                       tables of atoms (`nodes`), bonds (`edges`) and molecules (`graphs`), for example with RDKit";
        return Err(table.column_error(name, problem));
    }
    if rows < MIN_ROWS || !is_headed && table.names().len() <= WIDEST_EDGE_LIST {
        return Ok(());
    }
    let doubt = |end: usize| {
        let (name, count) = (simplified(edges.name(ends[end])), distinct[end].len());
        let all = |test: fn(&String) -> bool| 2 * samples[end].iter().filter(|it| test(it)).count() > rows;
        Some(match () {
            () if names::LABEL.contains(&&*name) && (are_apart || name != "target") => "labels".into(),
            () if MEASURES.contains(&&*name) || all(|it| it.contains('.') && it.parse::<f64>().is_ok()) => {
                "measurements".into()
            }
            () if count <= 2 => format!("only {count} distinct values"),
            () if are_apart && all(|it| it.split_whitespace().count() > 5) => "sentences".into(),
            () if are_apart && is_headed && count == rows => {
                "another value in each row, as a table of nodes does".into()
            }
            () => return None,
        })
    };
    let Some((end, holds)) = (0..2).find_map(|end| Some((end, doubt(end)?))) else { return Ok(()) };
    let [src, dst] = ends.map(|end| edges.name(end));
    Err(Error::file(
        &edges.file.path,
        format!(
            "it does not look like a table of edges: its ends would be `{src}` and `{dst}`, but `{}` holds {holds}. \
             If it is one, call the two ends `src` and `dst`, or name them with `--src` and `--dst` of `gnnc data import`",
            edges.name(ends[end])
        ),
    ))
}

/// Whether text looks like a molecule in SMILES: atoms, with bonds, branches and rings between them.
fn is_smiles(text: &str) -> bool {
    let outside = text.split('[').map(|piece| piece.split_once(']').map_or(piece, |(_, after)| after));
    let outside = String::from_iter(outside).replace("Cl", "C").replace("Br", "B");
    let is_atom = |letter: char| "BCNOPSFIbcnops".contains(letter);
    text.starts_with(|letter| is_atom(letter) || letter == '[')
        && outside.chars().filter(|&letter| is_atom(letter)).count() > 1
        && outside.contains(['C', 'c'])
        && outside.chars().all(|letter| is_atom(letter) || "0123456789()=#-+/\\.%:@*".contains(letter))
        // A ring opens and closes with the same digit, unlike the number in a code such as `NC12`.
        && ('0'..='9').all(|digit| outside.matches(digit).count().is_multiple_of(2))
}
