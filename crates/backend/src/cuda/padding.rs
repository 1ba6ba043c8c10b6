//! Pads the rows of cuBLAS's products to a few sizes, so that batches of varying size replay one CUDA graph.
//!
//! Generated kernels need no padding, since they read their row counts from device memory.

use std::collections::BTreeSet;

use gnnc_ir::{Buffer, Catalog, Executable, SetId};

use super::cut::{GemmCall, GemmForm};

/// A product of up to this many rows takes about as long as a smaller one.
const SMALL: usize = 2048;

/// The padded size of `rows`. It depends on nothing else, because cuBLAS picks the order of its sums by size.
pub fn padded(rows: usize) -> usize {
    let above = rows.next_power_of_two();
    rows.next_multiple_of((above / 16).max(above.min(SMALL)))
}

/// The sets whose products are padded, and the temporaries that those products read.
#[derive(Default)]
pub struct Padding {
    pub sets: BTreeSet<SetId>,
    /// The kernel that writes one of these fills its padding with zeros, which add nothing to a sum over rows.
    pub operands: BTreeSet<usize>,
}

impl Padding {
    /// `executable` must have been cut for padding.
    pub fn of(catalog: &Catalog, executable: &Executable) -> Self {
        let products = Vec::from_iter(executable.kernels.iter().filter_map(GemmCall::of));
        let by_rows = |product: &GemmCall| match product.form {
            GemmForm::Outer => product.operands,
            GemmForm::Plain | GemmForm::Transposed => [product.operands[0], product.out],
        };
        let mut sets = BTreeSet::from_iter(products.iter().map(|product| product.rows));
        sets.retain(|&set| catalog[set].fixed_rows.is_none());
        // A buffer that is seen as rows of two sets has no room that both would call padding.
        for product in &products {
            for buffer in by_rows(product) {
                let own =
                    if let Buffer::Temp(temp) = buffer { Some(executable.temps[temp].set) } else { None };
                if own != Some(product.rows) {
                    sets.retain(|&set| set != product.rows && Some(set) != own);
                }
            }
        }
        let buffers = products.iter().filter(|product| sets.contains(&product.rows)).flat_map(by_rows);
        let operands = buffers.filter_map(|it| if let Buffer::Temp(temp) = it { Some(temp) } else { None });
        Self { operands: operands.collect(), sets }
    }

    pub fn rows(&self, set: SetId, rows: usize) -> usize {
        if self.sets.contains(&set) { padded(rows) } else { rows }
    }
}

#[test]
fn padding_is_modest_and_has_few_sizes() {
    assert_eq!([0, 1, 300, 1250, 2049, 70_000].map(padded), [0, 1, 512, 2048, 4096, 73_728]);
    assert!((1 << 14..1 << 21).all(|rows| (rows..=rows + rows / 8).contains(&padded(rows))));
    assert_eq!(BTreeSet::from_iter((65_537..=131_072).map(padded)).len(), 8);
}
