//! Fits parts with different columns, such as the nodes of each type, into one table.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use arrow_array::{ArrayRef, Float32Array, RecordBatch, new_null_array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};

use crate::error::{Error, Result};
use crate::table::value::type_name;
use crate::table::write::lists;

/// The columns of a table that is put together from parts with different columns.
pub struct MergedSchema {
    pub schema: SchemaRef,
    /// For each part, the position of each of its columns in the table.
    places: Vec<Vec<usize>>,
    /// The offset of each part's `features`, followed by the total width. `None` if the parts share their
    /// features.
    blocks: Option<Vec<usize>>,
}

/// Whether the parts of a table share their feature columns, or each has its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FeatureSharing {
    /// The parts' features mean the same, and share their positions.
    Shared,
    /// Each part gets a block of positions, which is zero in the others' rows.
    SideBySide,
}

impl MergedSchema {
    /// Merges the parts' columns. A column is null in the parts that lack it, and one that has two types
    /// becomes two columns.
    pub fn new(parts: &[Vec<Field>], features: FeatureSharing) -> Result<Self> {
        let own_width = |field: &Field| match field.data_type() {
            DataType::FixedSizeList(item, width)
                if field.name() == "features" && *item.data_type() == DataType::Float32 =>
            {
                Some(*width as usize).filter(|_| features == FeatureSharing::SideBySide && parts.len() > 1)
            }
            _ => None,
        };
        let mut blocks = vec![0];
        for part in parts {
            blocks.push(blocks[blocks.len() - 1] + part.iter().find_map(own_width).unwrap_or(0));
        }
        let width =
            i32::try_from(blocks[parts.len()]).map_err(|_| Error::Invalid("too many features".into()))?;
        let (mut fields, mut places) = (Vec::<Field>::new(), Vec::new());
        let mut place_of = rustc_hash::FxHashMap::default();
        for part in parts {
            let mut own = Vec::new();
            for field in part {
                let data_type = match own_width(field) {
                    Some(_) => DataType::new_fixed_size_list(DataType::Float32, width, true),
                    None => field.data_type().clone(),
                };
                let mut name = field.name().clone();
                while place_of.get(&name).is_some_and(|&at: &usize| *fields[at].data_type() != data_type) {
                    name = format!("{name}_{}", type_name(&data_type));
                }
                own.push(*place_of.entry(name.clone()).or_insert_with(|| {
                    fields.push(Field::new(name, data_type, true));
                    fields.len() - 1
                }));
            }
            let mut sorted = own.clone();
            sorted.sort_unstable();
            if let Some(twice) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
                let name = fields[twice[0]].name();
                return Err(Error::Invalid(format!("two columns would be called `{name}`; rename one")));
            }
            places.push(own);
        }
        let has_blocks = width > 0
            && fields
                .iter()
                .any(|field| field.name() == "features" && own_width(field) == Some(width as usize));
        if width > 0 && !has_blocks {
            return Err(Error::Invalid("the `features` of every node type must be lists of numbers".into()));
        }
        Ok(Self { schema: Arc::new(Schema::new(fields)), places, blocks: has_blocks.then_some(blocks) })
    }

    /// The number of values in a row.
    pub fn width(&self) -> usize {
        let width = |field: &Arc<Field>| match field.data_type() {
            DataType::FixedSizeList(_, width) => *width as usize,
            _ => 1,
        };
        self.schema.fields().iter().map(width).sum()
    }

    /// Rows of the table, from the columns that `part` has.
    pub fn batch(&self, part: usize, columns: Vec<ArrayRef>) -> Result<RecordBatch> {
        let rows = columns[0].len();
        let mut placed = vec![None; self.schema.fields().len()];
        for (&place, column) in self.places[part].iter().zip(columns) {
            placed[place] = Some(column);
        }
        let filled = self.schema.fields().iter().zip(placed).map(|(field, column)| match &self.blocks {
            Some(blocks) if field.name() == "features" => {
                widen(column, rows, blocks[part], blocks[blocks.len() - 1])
            }
            _ => column.unwrap_or_else(|| new_null_array(field.data_type(), rows)),
        });
        RecordBatch::try_new(self.schema.clone(), filled.collect())
            .map_err(|cause| Error::Invalid(cause.to_string()))
    }
}

/// Puts a part's features at `start` of rows of `width` zeros. A null stays visible, as NaN.
fn widen(features: Option<ArrayRef>, rows: usize, start: usize, width: usize) -> ArrayRef {
    let mut wide = vec![0.0; rows * width];
    if let Some(own) = features.as_ref().and_then(|features| features.as_fixed_size_list_opt()) {
        let own_width = own.value_length() as usize;
        for (at, value) in own.values().as_primitive::<Float32Type>().iter().enumerate() {
            let value = value.filter(|_| arrow_array::Array::is_valid(own, at / own_width));
            wide[at / own_width * width + start + at % own_width] = value.unwrap_or(f32::NAN);
        }
    }
    lists(Arc::new(Float32Array::from(wide)), width)
}
