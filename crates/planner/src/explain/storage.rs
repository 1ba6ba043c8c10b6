//! Describes where each table is kept, for a plan that uses the disk.

use gnnc_dsl::spec::ByteSize;
use serde::Serialize;

use crate::Plan;
use crate::words::counted;

/// The explanation of a run that keeps tables on disk.
#[derive(Clone, Debug, Serialize)]
pub struct StorageExplanation {
    pub tables: Vec<TableLocation>,
    /// An estimate of `disk_bytes_read` for one epoch.
    pub epoch_bytes: u64,
    /// An estimate of `disk_bytes_packed` for one epoch.
    pub packing_bytes: u64,
    /// The estimated bytes that one evaluation moves.
    pub evaluation_bytes: u64,
}

/// Where one table of the data set is kept.
#[derive(Clone, Debug, Serialize)]
pub struct TableLocation {
    pub name: String,
    pub bytes: u64,
    pub on_disk: bool,
    pub access: String,
}

impl StorageExplanation {
    pub fn of(plan: &Plan) -> Option<Self> {
        let Plan { statistics, buffered, .. } = plan;
        if statistics.disk.is_none() && buffered.is_empty() {
            return None;
        }
        let (loading, disk) =
            (plan.loading.disk.unwrap_or_default(), statistics.disk.clone().unwrap_or_default());
        let in_buffer =
            statistics.buffer.map(|it| format!("{} of {} in memory", it.held, counted(it.parts, "part")));
        let table = |name: &str, bytes, on_disk, access: String| {
            let access = if on_disk { in_buffer.clone().unwrap_or(access) } else { String::new() };
            TableLocation { name: name.into(), bytes, on_disk, access }
        };
        let others = if loading.packs { "packed for each fetch" } else { "read by pages on demand" };
        let hot = ByteSize(loading.hot_rows as u64 * disk.row_bytes);
        let together = format!("looked up for {} batches at once", loading.sampled_together);
        let mut tables = vec![
            table(
                "features",
                statistics.feature_bytes,
                disk.row_bytes > 0,
                format!("{hot} in memory, the rest {others}"),
            ),
            table("edges", 4 * statistics.whole.edges as u64, disk.edge_bytes > 0, together),
        ];
        let mut epoch_bytes = loading.epoch_bytes;
        for it in buffered {
            let bytes = (4 * statistics.whole.nodes * it.width * it.tables.len()) as u64;
            let name = format!("{} and its moments", plan.parameters[it.parameter].name);
            tables.push(table(&name, bytes, true, String::new()));
            epoch_bytes += statistics.buffer.map_or(0, |it| bytes / it.parts as u64 * it.loads as u64);
        }
        let (packing_bytes, evaluation_bytes) = (loading.packing_bytes, loading.evaluation_bytes);
        Some(Self { tables, epoch_bytes, packing_bytes, evaluation_bytes })
    }
}
