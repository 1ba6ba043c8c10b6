//! Packs quantised codes into bytes, and decodes them.

use super::{PackedCodes, put_count, take_count};

/// The values that quantised codes stand for.
#[derive(Debug, PartialEq)]
pub(super) struct Codebook {
    /// The columns of a decoded row.
    width: usize,
    /// The bits of one code.
    bits: u32,
    row_bytes: usize,
    meaning: DecodeMethod,
}

/// How a code is decoded.
#[derive(Debug, PartialEq)]
enum DecodeMethod {
    /// A code is one column's value.
    Scalar {
        levels: Vec<f32>,
        /// The decoded values for each possible byte, if codes do not straddle bytes.
        by_byte: Vec<f32>,
    },
    /// A code is a row of its group's table. The last group may have fewer columns.
    Vector { group_width: usize, centres: Vec<Vec<f32>> },
}

impl Codebook {
    pub(super) fn scalar(width: usize, bits: u32, levels: Vec<f32>) -> Self {
        let mut by_byte = Vec::new();
        if bits.is_power_of_two() {
            for byte in 0..=u8::MAX {
                by_byte.extend(unpack(&[byte], bits).take(8 / bits as usize).map(|code| levels[code]));
            }
        }
        let row_bytes = (width * bits as usize).div_ceil(8);
        Self { width, bits, row_bytes, meaning: DecodeMethod::Scalar { levels, by_byte } }
    }

    pub(super) fn vector(width: usize, bits: u32, group_width: usize, centres: Vec<Vec<f32>>) -> Self {
        let row_bytes = (centres.len() * bits as usize).div_ceil(8);
        Self { width, bits, row_bytes, meaning: DecodeMethod::Vector { group_width, centres } }
    }

    pub(super) fn width(&self) -> usize {
        self.width
    }

    pub(super) fn row_bytes(&self) -> usize {
        self.row_bytes
    }

    pub(super) fn bytes(&self) -> usize {
        self.tables().iter().map(|table| size_of_val(&table[..])).sum()
    }

    pub(super) fn packing<'a>(&'a self, codes: &'a [u8]) -> PackedCodes<'a> {
        PackedCodes { codes, bits: self.bits, group_width: self.group_width(), tables: self.tables() }
    }

    fn group_width(&self) -> Option<usize> {
        match self.meaning {
            DecodeMethod::Scalar { .. } => None,
            DecodeMethod::Vector { group_width, .. } => Some(group_width),
        }
    }

    fn tables(&self) -> &[Vec<f32>] {
        match &self.meaning {
            DecodeMethod::Scalar { levels, .. } => std::slice::from_ref(levels),
            DecodeMethod::Vector { centres, .. } => centres,
        }
    }

    pub(super) fn pack(&self, codes: &[u16], row: &mut [u8]) {
        let (mut pending, mut pending_bits, mut next) = (0u32, 0, 0);
        for &code in codes {
            pending |= u32::from(code) << pending_bits;
            pending_bits += self.bits;
            while pending_bits >= 8 {
                row[next] = pending as u8;
                (pending, pending_bits, next) = (pending >> 8, pending_bits - 8, next + 1);
            }
        }
        if pending_bits > 0 {
            row[next] = pending as u8;
        }
    }

    pub(super) fn decode_row(&self, row: &[u8], out: &mut [f32]) {
        match &self.meaning {
            DecodeMethod::Scalar { levels, by_byte } => match self.bits {
                1 => decode_bytes::<8>(by_byte, row, out),
                2 => decode_bytes::<4>(by_byte, row, out),
                4 => decode_bytes::<2>(by_byte, row, out),
                8 => decode_bytes::<1>(by_byte, row, out),
                bits => decode_octets(levels, bits, row, out),
            },
            DecodeMethod::Vector { group_width, centres } => {
                for ((out, centres), code) in
                    out.chunks_mut(*group_width).zip(centres).zip(unpack(row, self.bits))
                {
                    out.copy_from_slice(&centres[code * out.len()..][..out.len()]);
                }
            }
        }
    }

    /// Whether every code in a row has an entry in the codebook.
    pub(super) fn covers(&self, row: &[u8]) -> bool {
        let DecodeMethod::Vector { group_width, centres } = &self.meaning else { return true };
        centres.iter().zip(unpack(row, self.bits)).enumerate().all(|(group, (centres, code))| {
            code < centres.len() / (*group_width).min(self.width - group * group_width)
        })
    }

    /// Writes the width, the bits, the group width (0 for a scalar code), then each table after its length.
    pub(super) fn encode(&self, bytes: &mut Vec<u8>) {
        let group_width = self.group_width().unwrap_or(0);
        [self.width, self.bits as usize, group_width].into_iter().for_each(|count| put_count(bytes, count));
        for table in self.tables() {
            put_count(bytes, table.len());
            bytes.extend(table.iter().flat_map(|value| value.to_le_bytes()));
        }
    }

    pub(super) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let width = take_count(bytes).filter(|width| width.checked_mul(16).is_some())?;
        let bits = take_count(bytes).filter(|bits| (1..=16).contains(bits))? as u32;
        let group_width = take_count(bytes)?;
        let mut table = || -> Option<Vec<f32>> {
            let length = take_count(bytes)?.checked_mul(4)?;
            Some(bytes.split_off(..length)?.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect())
        };
        if group_width == 0 {
            let levels = table().filter(|levels| bits <= 8 && levels.len() == 1 << bits)?;
            return Some(Self::scalar(width, bits, levels));
        }
        let centres = (0..width.div_ceil(group_width)).map(|_| table()).collect::<Option<_>>()?;
        Some(Self::vector(width, bits, group_width, centres))
    }
}

/// Decodes a row with one table look-up for each byte of `N` codes.
fn decode_bytes<const N: usize>(by_byte: &[f32], row: &[u8], out: &mut [f32]) {
    let table = &by_byte.as_chunks::<N>().0[..256];
    let (whole, rest) = out.as_chunks_mut::<N>();
    for (out, &byte) in whole.iter_mut().zip(row) {
        *out = table[byte as usize];
    }
    if let Some(&byte) = row.get(whole.len()) {
        rest.copy_from_slice(&table[byte as usize][..rest.len()]);
    }
}

/// Decodes a row eight codes at a time, which fill `bits` whole bytes.
fn decode_octets(levels: &[f32], bits: u32, row: &[u8], out: &mut [f32]) {
    for (out, bytes) in out.chunks_mut(8).zip(row.chunks(bits as usize)) {
        let mut word = bytes.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte));
        for out in out {
            *out = levels[word as usize & (levels.len() - 1)];
            word >>= bits;
        }
    }
}

/// Unpacks the codes in a row. The padding bits at its end may yield extra codes.
fn unpack(row: &[u8], bits: u32) -> impl Iterator<Item = usize> {
    let (mut bytes, mut pending, mut pending_bits) = (row.iter(), 0usize, 0);
    std::iter::from_fn(move || {
        while pending_bits < bits {
            pending |= usize::from(*bytes.next()?) << pending_bits;
            pending_bits += 8;
        }
        let code = pending & ((1 << bits) - 1);
        (pending, pending_bits) = (pending >> bits, pending_bits - bits);
        Some(code)
    })
}
