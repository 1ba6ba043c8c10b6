//! Text files as one typed table.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::{ArrowError, Field, Schema, SchemaRef};

use super::blocks::TextBlock;
use super::kinds::{InferredType, TypeInference};
use super::{DecimalMark, Delimiter, TextFile, TextOptions, UntypedRows};
use crate::error::{Error, Result};
use crate::table::parts::positions_in;
use crate::table::schemas::{ColumnSchema, ColumnType};
use crate::table::totals::looks_like_totals;
use crate::table::{BatchIterator, BoxedError, TableSource};

/// A table in one or more text files, surveyed for its rows and types.
pub struct TextSource {
    survey: Arc<FirstPassSummary>,
    kinds: Vec<InferredType>,
    marks: DecimalMarkEvidence,
    schema: SchemaRef,
}

/// The evidence for the decimal mark of a column whose own numbers are ambiguous.
#[derive(Clone, Copy)]
struct DecimalMarkEvidence {
    given: Option<DecimalMark>,
    /// The decimal mark that the other columns agree on.
    likely: Option<DecimalMark>,
    semicolons: bool,
}

/// The findings of the first pass over a text table.
struct FirstPassSummary {
    parts: Vec<TextPartFile>,
    pieces: Vec<TextChunk>,
    profiles: Vec<TypeInference>,
    /// The latest row, and its piece, while it may be the totals. It is not counted or profiled.
    held: Option<(Vec<String>, usize)>,
    repeated_headers: usize,
}

/// One text file of a table.
struct TextPartFile {
    file: TextFile,
    /// The position of each of the table's columns in this file.
    positions: Vec<usize>,
}

/// Rows of a text file that can be read by themselves.
struct TextChunk {
    part: usize,
    rows: usize,
    /// The piece's byte range in the file. It is `None` for a compressed or transcoded file, which is one
    /// piece.
    place: Option<Range<u64>>,
}

impl TextSource {
    /// Reads `paths`, of which there is at least one, through once.
    pub fn open(paths: &[PathBuf], options: &TextOptions) -> Result<Self> {
        let first = TextFile::open(&paths[0], options)?;
        let (names, delimiter) =
            (first.names().to_vec(), first.layout.dialect.as_ref().map(|it| it.delimiter));
        let mut survey = FirstPassSummary {
            parts: Vec::new(),
            pieces: Vec::new(),
            profiles: vec![TypeInference::EMPTY; names.len()],
            held: None,
            repeated_headers: 0,
        };
        survey.add(TextPartFile { file: first, positions: (0..names.len()).collect() }, options.totals)?;
        let later = TextOptions { expected: names.clone(), ..options.clone() };
        for path in &paths[1..] {
            let mut file = TextFile::open(path, &later)?;
            // A file that was cut into parts has its header in the first alone.
            if !file.layout.has_header && file.names().len() == names.len() {
                file.layout.names.clone_from(&names);
            }
            let positions = positions_in(path, file.names(), &paths[0], &names)?;
            survey.add(TextPartFile { file, positions }, options.totals)?;
        }

        let given = options.decimal.or(delimiter.is_none().then_some(DecimalMark::Point));
        let mut marks = survey.profiles.iter().filter_map(|profile| profile.mark());
        let likely = marks.next().filter(|&first| marks.all(|mark| mark == first));
        let semicolons = delimiter == Some(Delimiter::Byte(b';'));
        let kinds = survey.profiles.iter().map(|profile| profile.kind(given, likely, semicolons)).collect();
        Ok(Self::new(Arc::new(survey), kinds, DecimalMarkEvidence { given, likely, semicolons }))
    }

    /// The decimal mark that the user gave, or that the columns agree on.
    pub fn mark(&self) -> Option<DecimalMark> {
        self.marks.given.or(self.marks.likely)
    }

    /// The mark of a column of numbers. A column of integers has the table's.
    pub fn mark_of(&self, column: usize) -> Option<DecimalMark> {
        if let InferredType::Number(mark) = self.kinds.get(column)? { Some(*mark) } else { self.mark() }
    }

    /// Whether the file has a header, or `None` for JSON Lines.
    pub fn has_header(&self) -> Option<bool> {
        let layout = &self.survey.parts[0].file.layout;
        layout.dialect.as_ref().map(|_| layout.has_header)
    }

    pub fn is_blank(&self, column: usize) -> bool {
        self.survey.profiles.get(column).is_some_and(|profile| profile.is_blank())
    }

    pub fn holds_whole_ids(&self, column: usize) -> bool {
        self.survey.profiles.get(column).is_some_and(|profile| profile.id_kind() == InferredType::IntegerId)
    }

    /// Whether the column holds whole numbers, of which some are written as `7.0`.
    pub fn has_ids_with_points(&self, column: usize) -> bool {
        self.holds_whole_ids(column) && self.survey.profiles[column].has_points()
    }

    pub fn holds_lists(&self, column: usize) -> bool {
        self.kinds.get(column) == Some(&InferredType::List)
    }

    /// The types with which to read these columns as a saved run read them. Numbers that do not fit keep
    /// their type.
    pub fn kinds_as(&self, saved: &[(usize, &ColumnSchema)]) -> Vec<(usize, InferredType)> {
        let (DecimalMarkEvidence { given, likely, semicolons }, profiles) =
            (self.marks, &self.survey.profiles);
        let saved = saved.iter().filter(|&&(column, _)| column < profiles.len());
        // A file that shows the other mark in any column was written for another locale.
        let is_foreign = saved.clone().any(|&(column, schema)| {
            schema.decimal.zip(profiles[column].mark()).is_some_and(|(saved, own)| saved != own)
        });
        let kind = |&(column, schema): &(usize, &ColumnSchema)| match schema.kind {
            ColumnType::Text => Some((column, InferredType::Text)),
            ColumnType::Number => {
                let mark = given.or(schema.decimal.filter(|_| !is_foreign));
                // Only a column that the model read as numbers has a range. In any other, `007` is a code.
                let profile =
                    if schema.range.is_some() { profiles[column].without_codes() } else { profiles[column] };
                let kind = profile.kind(mark, likely, semicolons);
                matches!(kind, InferredType::Integer | InferredType::Number(_)).then_some((column, kind))
            }
            _ => None,
        };
        saved.filter_map(kind).collect()
    }

    pub fn repeated_headers(&self) -> usize {
        self.survey.repeated_headers
    }

    /// The cells of a last row that was left out as totals.
    pub fn totals(&self) -> Option<&[String]> {
        self.survey.held.as_ref().map(|(cells, _)| &cells[..])
    }

    fn new(survey: Arc<FirstPassSummary>, kinds: Vec<InferredType>, marks: DecimalMarkEvidence) -> Self {
        let names = survey.parts[0].file.names().iter();
        let fields: Vec<_> =
            names.zip(&kinds).map(|(name, kind)| Field::new(name, kind.data_type(), true)).collect();
        Self { survey, kinds, marks, schema: Arc::new(Schema::new(fields)) }
    }
}

impl FirstPassSummary {
    fn add(&mut self, TextPartFile { file, positions }: TextPartFile, totals: Option<bool>) -> Result<()> {
        let (part, is_seekable) = (self.parts.len(), file.storage.is_seekable());
        let profile = |mut rows: UntypedRows| {
            let is_totals = |&last: &usize| {
                totals.unwrap_or_else(|| file.layout.dialect.is_some() && looks_like_totals(rows.row(last)))
            };
            let held = rows.count().checked_sub(1).filter(is_totals).map(|last| {
                let cells: Vec<&str> = rows.row(last).collect();
                positions.iter().map(|&column| cells[column].to_owned()).collect::<Vec<_>>()
            });
            rows.truncate(rows.count() - usize::from(held.is_some()));
            let profiles: Vec<_> =
                positions.iter().map(|&column| TypeInference::of(rows.column(column))).collect();
            let piece = TextChunk { part, rows: rows.count(), place: is_seekable.then_some(rows.place) };
            Ok((piece, profiles, held, rows.repeated_headers))
        };
        file.stream(profile, |(piece, profiles, held, repeated_headers)| {
            self.repeated_headers += repeated_headers;
            if let Some((cells, own)) = self.held.take_if(|_| piece.rows > 0 || held.is_some()) {
                self.pieces[own].rows += 1;
                for (all, cell) in self.profiles.iter_mut().zip(&cells) {
                    *all = all.and(TypeInference::of(std::iter::once(cell.as_str())));
                }
            }
            self.profiles.iter_mut().zip(profiles).for_each(|(all, more)| *all = all.and(more));
            match self.pieces.last_mut() {
                Some(last) if last.part == part && !is_seekable => last.rows += piece.rows,
                _ => self.pieces.push(piece),
            }
            if let Some(cells) = held {
                self.held = Some((cells, self.pieces.len() - 1));
            }
            Ok(())
        })?;
        self.parts.push(TextPartFile { file, positions });
        Ok(())
    }
}

impl TableSource for TextSource {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn pieces(&self) -> Vec<usize> {
        self.survey.pieces.iter().map(|piece| piece.rows).collect()
    }

    fn read(&self, piece: usize, columns: &[usize], _rows: usize) -> Result<BatchIterator<'_>, BoxedError> {
        let has_totals = self.survey.held.as_ref().is_some_and(|&(_, own)| own == piece);
        let piece = &self.survey.pieces[piece];
        let mut left = piece.rows;
        let TextPartFile { file, positions } = &self.survey.parts[piece.part];
        let blocks: Box<dyn Iterator<Item = Result<TextBlock>>> = match &piece.place {
            None => Box::new(file.blocks()?),
            Some(place) => {
                let (mut handle, mut bytes) =
                    (File::open(&file.path)?, vec![0; (place.end - place.start) as usize]);
                handle.seek(SeekFrom::Start(place.start))?;
                handle.read_exact(&mut bytes)?;
                Box::new(std::iter::once(Ok(TextBlock { offset: place.start, bytes })))
            }
        };
        let (schema, columns) = (Arc::new(self.schema.project(columns)?), columns.to_vec());
        Ok(Box::new(blocks.map(move |block| {
            let external = |error: Error| ArrowError::ExternalError(error.into());
            let mut rows = block.and_then(|block| file.rows(block)).map_err(external)?;
            if has_totals {
                rows.truncate(left);
                left -= rows.count();
            }
            let arrays = columns.iter().map(|&column| self.kinds[column].read(&rows, positions[column]));
            let options = RecordBatchOptions::new().with_row_count(Some(rows.count()));
            RecordBatch::try_new_with_options(schema.clone(), arrays.collect(), &options)
        })))
    }

    fn file_of(&self, piece: usize) -> Option<&Path> {
        Some(&self.survey.parts[self.survey.pieces[piece].part].file.path)
    }

    fn with_ids(&self, column: usize) -> Option<Arc<dyn TableSource>> {
        self.with_kinds(&[(column, self.survey.profiles[column].id_kind())])
    }

    fn text(&self) -> Option<&TextSource> {
        Some(self)
    }

    fn with_kinds(&self, changes: &[(usize, InferredType)]) -> Option<Arc<dyn TableSource>> {
        let mut kinds = self.kinds.clone();
        changes.iter().for_each(|&(column, kind)| kinds[column] = kind);
        Some(Arc::new(Self::new(self.survey.clone(), kinds, self.marks)))
    }
}
