//! Lists ranked pairs for a sheet. A long list goes to disk.

use gnnc_store::disk::Spool;
use gnnc_store::{ClassNames, Level, Pair, Sheet, TYPE_COLUMN};

use crate::Error;
use crate::data::Data;

/// The head, the tail, the relation, the rank and the bits of the score.
type Row = [u32; 5];

/// The rows that are read back at once.
const BLOCK_ROWS: usize = 1 << 14;

pub(crate) struct Listing<'a> {
    data: &'a Data,
    held: Vec<Row>,
    spool: Option<Spool>,
}

impl<'a> Listing<'a> {
    pub fn new(data: &'a Data) -> Self {
        Self { data, held: Vec::new(), spool: None }
    }

    /// Adds the pairs of one search with their scores, the best first.
    pub fn extend(&mut self, ranked: impl IntoIterator<Item = (Pair, f32)>) -> Result<(), Error> {
        let row = |(rank, (pair, score)): (u32, (Pair, f32))| {
            [pair.head, pair.tail, pair.relation, rank, score.to_bits()]
        };
        self.held.extend((1..).zip(ranked).map(row));
        if !self.data.workspace.holds(self.held.as_flattened().len()) {
            let fresh = || self.data.workspace.scratch.spool(size_of::<Row>());
            let mut spool = self.spool.take().map_or_else(fresh, Ok)?;
            spool.push(&self.held)?;
            self.held.clear();
            self.spool = Some(spool);
        }
        Ok(())
    }

    /// A sheet of the pairs and their `rank`. `with_scores` adds the last column to some of its rows.
    pub fn into_sheet(
        self,
        relations: Option<&ClassNames>,
        with_scores: impl Fn(Sheet, Vec<f32>) -> Sheet + Send + Sync + 'static,
    ) -> Result<Sheet, Error> {
        let (nodes, held) = (self.data.dataset.sheet(Level::Nodes)?, self.held);
        let relations = relations.map(|names| Sheet::default().with_names(TYPE_COLUMN, names));
        let file = self.spool.map(Spool::finish).transpose()?;
        // The rows on disk come first.
        let stored = file.as_ref().map_or(0, |file| file.rows().div_ceil(BLOCK_ROWS));
        Ok(Sheet::of_parts(stored + held.len().div_ceil(BLOCK_ROWS), move |part| {
            let rows: Vec<Row> = match file.as_ref().filter(|_| part < stored) {
                Some(file) => file.read(part * BLOCK_ROWS..file.rows().min((part + 1) * BLOCK_ROWS))?,
                None => held.chunks(BLOCK_ROWS).nth(part - stored).unwrap_or_default().to_vec(),
            };
            let column = |at: usize| rows.iter().map(move |row| row[at]);
            let pairs =
                Vec::from_iter(rows.iter().map(|&[head, tail, relation, ..]| Pair { head, tail, relation }));
            let types = relations.as_ref().map(|names| names.select(&Vec::from_iter(column(2))));
            let sheet = nodes
                .of_pairs(&pairs)
                .beside(types.unwrap_or_default())
                .with_counts("rank", column(3).collect());
            Ok(with_scores(sheet, column(4).map(f32::from_bits).collect()))
        }))
    }
}

/// Adds the scores as they are.
pub(crate) fn with_scores(sheet: Sheet, scores: Vec<f32>) -> Sheet {
    sheet.with_numbers("score", scores)
}
