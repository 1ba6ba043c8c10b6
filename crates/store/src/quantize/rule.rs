//! Saves the rule that maps values to codes, so that new rows can be encoded in the same way.

use super::vector::KMeansCentres;
use super::{Distance, PackedCodes, QuantizedFeatures, put_count, scalar, take_count};
use crate::cache::Cacheable;
use crate::features::Features;

/// How a value is given its code, which a run saves to encode new data.
#[derive(Debug, PartialEq)]
pub(super) enum EncodingRule {
    /// The magnitudes at which each step after the first begins.
    Scalar(Vec<f64>),
    /// For each group of columns, the distance that picks a centre, and whether centre 0 is kept for rows of
    /// zeros.
    Vector(Vec<(Distance, bool)>),
}

impl EncodingRule {
    /// Serialises the rule: a count, then each scalar threshold, or two flags for each group of columns.
    pub(super) fn encode(&self, bytes: &mut Vec<u8>) {
        match self {
            Self::Scalar(thresholds) => {
                put_count(bytes, thresholds.len());
                bytes.extend(thresholds.iter().flat_map(|threshold| threshold.to_le_bytes()));
            }
            Self::Vector(groups) => {
                put_count(bytes, groups.len());
                let flags =
                    |&(distance, keeps_zero)| [u8::from(distance == Distance::Cosine), u8::from(keeps_zero)];
                bytes.extend(groups.iter().flat_map::<[u8; 2], _>(flags));
            }
        }
    }

    /// Reads a rule, or gives `None` if it does not fit the codebook.
    pub(super) fn decode(bytes: &mut &[u8], codebook: PackedCodes) -> Option<Self> {
        let count = take_count(bytes)?;
        if codebook.group_width.is_none() {
            (count == codebook.tables[0].len() / 2 - 1).then_some(())?;
            let thresholds = bytes.split_off(..8 * count)?.as_chunks().0;
            return Some(Self::Scalar(thresholds.iter().copied().map(f64::from_le_bytes).collect()));
        }
        (count == codebook.tables.len()).then_some(())?;
        let group = |&[cosine, keeps_zero]: &[u8; 2]| {
            let distance = if bool::try_from(cosine).ok()? { Distance::Cosine } else { Distance::Euclidean };
            Some((distance, bool::try_from(keeps_zero).ok()?))
        };
        bytes.split_off(..2 * count)?.as_chunks().0.iter().map(group).collect::<Option<_>>().map(Self::Vector)
    }
}

impl QuantizedFeatures {
    /// Serialises the quantiser for a run to save: a version, then the encoding of this matrix with no rows.
    pub fn save_code(&self) -> Vec<u8> {
        [&Self::VERSION.to_le_bytes()[..], &self.select(&[]).encode()].concat()
    }

    /// Encodes `features` with a quantiser from `save_code`. Returns `None` if it is damaged, or has another
    /// version or width.
    pub fn with_saved_code(saved: &[u8], features: &Features) -> Option<Self> {
        let code = Self::decode(saved.strip_prefix(&Self::VERSION.to_le_bytes())?)?;
        (code.width() == features.width()).then_some(())?;
        let (codebook, rule) = (code.codebook.clone(), code.rule.clone());
        let PackedCodes { bits, group_width, tables, .. } = code.packing();
        Some(match &*code.rule {
            EncodingRule::Scalar(thresholds) => Self::pack(features, codebook, rule, |row, _, codes| {
                codes.extend(row.iter().map(|&value| scalar::code_of(thresholds, value)));
            }),
            EncodingRule::Vector(rules) => {
                let (width, mut groups) = (group_width?, Vec::new());
                for (group, (centres, &(distance, keeps_zero))) in tables.iter().zip(rules).enumerate() {
                    let own = width.min(code.width() - group * width);
                    let count = usize::from(keeps_zero) + 1..=1 << bits;
                    (centres.len() % own == 0 && count.contains(&(centres.len() / own))).then_some(())?;
                    groups.push(KMeansCentres::new(centres.clone(), own, distance, keeps_zero));
                }
                Self::pack(features, codebook, rule, |row, _, codes| {
                    codes.extend(
                        groups.iter().zip(row.chunks(width)).map(|(group, part)| group.nearest(part) as u16),
                    );
                })
            }
        })
    }
}
