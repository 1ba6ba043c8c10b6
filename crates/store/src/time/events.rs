//! The edge table as a stream: its rows in order of time.

use arrow_schema::DataType;

use crate::error::{Error, Result};
use crate::table::Table;
use crate::table::times::{Timestamp, times_of};
use crate::table::value::{CellValue, for_each};
use crate::time::TimeSchema;

/// When each event happened. Events are numbered in order of time, and ties keep the table's order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Events {
    pub times: Vec<Timestamp>,
    /// How many events are strictly earlier than each. It is exact even where `times` had to round.
    pub earlier: Vec<u32>,
    /// Each event's row in the edge table.
    pub rows: Vec<u32>,
    pub are_dates: bool,
}

impl Events {
    pub(crate) fn read(table: &Table, time_schema: Option<&TimeSchema>) -> Result<Self> {
        if table.rows() == 0 {
            return Err(Error::file(&table.path, "the table has no events"));
        }
        let (times, are_dates) = times_of(table, "time", time_schema.map(|it| it.are_dates))?;
        let events = Self { are_dates, ..Self::ordered(&times, &ticks(table)?) };
        // Differences of times enter the model in 32 bits.
        if events.times[times.len() - 1] - events.times[0] > f64::from(f32::MAX) {
            return Err(table.column_error("time", "the times lie further apart than 32 bits hold"));
        }
        Ok(events)
    }

    /// Orders rows by their times, and then by `ticks` if there are any.
    pub fn ordered(times: &[Timestamp], ticks: &[i128]) -> Self {
        // Adding 0 turns -0 into 0.
        let key = |row: u32| (times[row as usize] + 0.0, ticks.get(row as usize));
        let compare = |a: &u32, b: &u32| key(*a).0.total_cmp(&key(*b).0).then(key(*a).1.cmp(&key(*b).1));
        let mut rows = Vec::from_iter(0..times.len() as u32);
        rows.sort_by(compare);
        let mut earlier = Vec::with_capacity(rows.len());
        for tied in rows.chunk_by(|a, b| compare(a, b).is_eq()) {
            earlier.resize(earlier.len() + tied.len(), earlier.len() as u32);
        }
        Self { times: rows.iter().map(|&row| key(row).0).collect(), earlier, rows, are_dates: false }
    }

    pub fn len(&self) -> usize {
        self.times.len()
    }

    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    /// Counts the events that happen no later than `event`.
    pub fn through(&self, event: usize) -> usize {
        self.earlier.partition_point(|&earlier| earlier as usize <= event)
    }

    /// Returns the event number of each row of the edge table.
    pub(crate) fn places(&self) -> Vec<u32> {
        let mut places = vec![0; self.len()];
        (0..).zip(&self.rows).for_each(|(place, &row)| places[row as usize] = place);
        places
    }
}

/// Reads integer times exactly as stored, since an `f64` cannot resolve present-day times in nanoseconds. The
/// result is empty for other times.
fn ticks(table: &Table) -> Result<Vec<i128>> {
    let column = table.column("time")?;
    if matches!(column.data_type(), DataType::Timestamp(..)) {
        return Ok(column.to_data().buffer::<i64>(0)[..column.len()]
            .iter()
            .map(|&tick| tick.into())
            .collect());
    }
    let mut ticks = Vec::new();
    let read = for_each(&column, 0..column.len(), |_, value| {
        let CellValue::Integer(tick) = value else { return Err(()) };
        ticks.push(tick);
        Ok(())
    });
    Ok(read.map_or(Vec::new(), |()| ticks))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_of_one_time_keep_their_order_and_see_none_of_each_other() {
        let events = Events::ordered(&[5.0, 0.0, 5.0, -0.0, 7.0], &[]);
        assert_eq!((&events.rows[..], &events.earlier[..]), (&[1, 3, 0, 2, 4][..], &[0, 0, 2, 2, 4][..]));
        assert_eq!([0, 1, 2, 4].map(|event| events.through(event)), [2, 2, 4, 5]);
    }

    #[test]
    fn nanoseconds_are_ordered_where_their_floats_are_equal() {
        let ticks = [2, 0, 1].map(|nanos| 1_700_000_000_000_000_000 + nanos);
        let events = Events::ordered(&ticks.map(|tick| tick as f64), &ticks);
        assert_eq!((events.rows, events.earlier), (vec![1, 2, 0], vec![0, 1, 2]));
    }
}
