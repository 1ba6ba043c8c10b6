//! The timestamps of the steps of a series or of snapshots, including future steps.

use std::sync::Arc;

use arrow_array::{ArrayRef, Date32Array, Float64Array, Int64Array, StringArray, TimestampMicrosecondArray};
use chrono::{Datelike, Days, Months, NaiveDate};
use serde::{Deserialize, Serialize};

use crate::table::dates::{self, DAY};
use crate::table::memory::in_memory;
use crate::table::times::Timestamp;
use crate::table::value::CellValue;

/// A series may have at most this many steps for each distinct time in its table.
const MAX_STEPS_PER_TIME: usize = 20;
/// How far a time may lie off its step, in steps.
const TOLERANCE: f64 = 0.25;
/// The days from a Monday to 1 January 1970, which was a Thursday.
const DAYS_FROM_MONDAY: i64 = 3;

/// The time of each step of a series or of a sequence of snapshots, and the calendar that later steps follow.
#[derive(Clone, Debug)]
pub struct StepCalendar {
    times: Vec<Timestamp>,
    cadence: StepInterval,
    are_dates: bool,
}

/// How far apart steps are: a fixed time, whole months, or weekdays.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StepInterval {
    Fixed(f64),
    Months { count: u32, on: MonthDay },
    Weekdays,
}

/// The day of its month that a step falls on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum MonthDay {
    Same,
    Last,
    FirstWeekday,
    LastWeekday,
}

impl MonthDay {
    fn of(days: &[NaiveDate]) -> Option<Self> {
        let fits = |rule: &Self| match rule {
            Self::Same => days.iter().all(|day| day.day() == days[0].day()),
            _ => days.iter().all(|&day| rule.in_month_of(day) == Some(day)),
        };
        [Self::Last, Self::Same, Self::FirstWeekday, Self::LastWeekday].into_iter().find(fits)
    }

    fn in_month_of(self, day: NaiveDate) -> Option<NaiveDate> {
        let (first, last) = (day.with_day(1)?, day.with_day(day.num_days_in_month().into())?);
        let weekday = |day: NaiveDate| u64::from(day.weekday().num_days_from_monday());
        match self {
            Self::Same => Some(day),
            Self::Last => Some(last),
            Self::FirstWeekday if weekday(first) < 5 => Some(first),
            Self::FirstWeekday => first.checked_add_days(Days::new(7 - weekday(first))),
            Self::LastWeekday => last.checked_sub_days(Days::new(weekday(last).saturating_sub(4))),
        }
    }
}

fn date(time: Timestamp) -> Option<NaiveDate> {
    NaiveDate::from_epoch_days((time / DAY).floor() as i32)
}

/// A time's week number, counted from a fixed Monday, and its weekday, with Monday as 0.
fn week_and_day(time: Timestamp) -> (i64, i64) {
    let days = (time / DAY).floor() as i64 + DAYS_FROM_MONDAY;
    (days.div_euclid(7), days.rem_euclid(7))
}

impl StepInterval {
    /// Infers the cadence of at least two ascending times.
    fn of(times: &[Timestamp], are_dates: bool) -> Self {
        let mut gaps = Vec::from_iter(times.windows(2).map(|two| two[1] - two[0]));
        gaps.sort_by(f64::total_cmp);
        // The usual gap is the median of the short gaps, since a longer gap spans missing steps.
        let usual = gaps[gaps.partition_point(|&gap| gap < 1.5 * gaps[0]) / 2];
        let Some(days) =
            times.iter().map(|&time| date(time).filter(|_| are_dates)).collect::<Option<Vec<_>>>()
        else {
            return Self::Fixed(usual);
        };
        if let Some(on) = MonthDay::of(&days).filter(|_| usual >= 27.0 * DAY) {
            return Self::Months { count: libm::round(usual / (30.44 * DAY)) as u32, on };
        }
        let spans_weekends = times[times.len() - 1] - times[0] >= 14.0 * DAY;
        match usual == DAY && spans_weekends && times.iter().all(|&time| week_and_day(time).1 < 5) {
            true => Self::Weekdays,
            false => Self::Fixed(usual),
        }
    }

    /// Converts a time to a number of steps since a fixed origin. A weekend gives NaN if the steps are
    /// weekdays.
    fn count(self, time: Timestamp) -> f64 {
        match self {
            Self::Fixed(step) => time / step,
            Self::Months { count, .. } => date(time)
                .map_or(0.0, |day| f64::from(12 * day.year() + day.month0() as i32) / f64::from(count)),
            Self::Weekdays if week_and_day(time).1 >= 5 => f64::NAN,
            Self::Weekdays => (5 * week_and_day(time).0 + week_and_day(time).1) as f64,
        }
    }

    fn after(self, time: Timestamp, steps: usize) -> Timestamp {
        let days = match self {
            Self::Fixed(step) => return time + steps as f64 * step,
            Self::Weekdays => steps as i64 + 2 * ((week_and_day(time).1 + steps as i64) / 5),
            Self::Months { count, on } => {
                let days = |day: NaiveDate| {
                    let later = day.checked_add_months(Months::new(count.checked_mul(steps as u32)?))?;
                    Some((on.in_month_of(later)? - day).num_days())
                };
                date(time).and_then(days).unwrap_or(0)
            }
        };
        time + days as f64 * DAY
    }
}

impl StepCalendar {
    /// Builds a clock with steps at these times, however they are spaced. Future steps follow their calendar,
    /// or else their mean gap.
    pub(crate) fn at(times: Vec<Timestamp>, are_dates: bool) -> Self {
        let cadence =
            if times.len() > 1 { StepInterval::of(&times, are_dates) } else { StepInterval::Fixed(1.0) };
        let mut clock = Self { times, cadence, are_dates };
        if matches!(cadence, StepInterval::Fixed(_)) {
            clock.cadence = StepInterval::Fixed(clock.mean_gap(clock.len()));
        }
        clock
    }

    /// Builds a clock of evenly spaced steps that covers these ascending times, and returns the step of each.
    /// A few times may not reveal their cadence, so a trained run passes its own as `known`.
    pub(crate) fn around(
        times: &[Timestamp],
        are_dates: bool,
        known: Option<StepInterval>,
    ) -> Result<(Self, Vec<usize>), String> {
        let cadence = match (times.len(), known) {
            (1.., Some(known)) => known,
            (2.., None) => StepInterval::of(times, are_dates),
            _ => return Err("a series needs at least two distinct times".into()),
        };
        let mut clock = Self { times: vec![times[0]], cadence, are_dates };
        let mut steps = vec![0];
        for two in times.windows(2) {
            let apart = clock.cadence.count(two[1]) - clock.cadence.count(two[0]);
            let whole = libm::round(apart).max(1.0);
            let is_uneven = (apart - whole).abs() > TOLERANCE || !apart.is_finite();
            if is_uneven || clock.len() as f64 + whole > (MAX_STEPS_PER_TIME * times.len()) as f64 {
                if known.is_some() {
                    let [a, b, c] = [two[0], two[1], cadence.after(two[0], 1)].map(|time| clock.text(time));
                    return Err(format!(
                        "{a} is followed by {b}, but at the run's pace the next step is {c}; resample the times"
                    ));
                }
                let gap = |two: &&[f64]| two[1] - two[0];
                let closest = times.windows(2).min_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(two);
                let [a, b, c, d] = [closest[0], closest[1], two[0], two[1]].map(|time| clock.text(time));
                return Err(format!(
                    "the times are not evenly spaced: {a} is followed by {b}, but {c} by {d}; resample them"
                ));
            }
            clock.times.extend((1..whole as usize).map(|step| cadence.after(two[0], step)));
            steps.push(clock.len());
            clock.times.push(two[1]);
        }
        Ok((clock, steps))
    }

    pub(crate) fn cadence(&self) -> StepInterval {
        self.cadence
    }

    pub(crate) fn are_dates(&self) -> bool {
        self.are_dates
    }

    pub fn len(&self) -> usize {
        self.times.len()
    }

    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    /// The time of a step. The step may lie beyond the end of the data.
    pub fn time(&self, step: usize) -> Timestamp {
        let last = self.len() - 1;
        self.times.get(step).copied().unwrap_or_else(|| self.cadence.after(self.times[last], step - last))
    }

    /// The mean time between the first `steps` steps. It is 1 where they have no gap.
    pub fn mean_gap(&self, steps: usize) -> f64 {
        let gap = |last: usize| (self.times[last] - self.times[0]) / last as f64;
        steps.checked_sub(1).map(gap).filter(|&gap| gap > 0.0).unwrap_or(1.0)
    }

    /// Where a step lies in a cycle of `period` steps, from 0 up to 1. For dates, the period defaults to a
    /// day, a week or a year.
    pub fn phase(&self, step: usize, period: Option<u32>) -> f32 {
        let period = period.map(f64::from).or(match self.cadence {
            _ if !self.are_dates => None,
            StepInterval::Fixed(step) => {
                [DAY, 7.0 * DAY, 365.2425 * DAY].into_iter().find(|&cycle| cycle > step).map(|it| it / step)
            }
            StepInterval::Months { count, .. } => Some(12.0 / f64::from(count)),
            StepInterval::Weekdays => Some(5.0),
        });
        period.map_or(0.0, |period| (self.cadence.count(self.time(step)).rem_euclid(period) / period) as f32)
    }

    /// Parses a time as a user writes it: a date or a number, as the clock's times are.
    pub fn parse(&self, text: &str) -> Option<Timestamp> {
        if !self.are_dates {
            return text.parse().ok().filter(|time: &f64| time.is_finite());
        }
        let column: ArrayRef = Arc::new(StringArray::from(vec![text]));
        in_memory("".as_ref(), [("time", column)]).and_then(|table| table.times("time")).ok()?.pop()
    }

    pub fn text(&self, time: Timestamp) -> String {
        let column = self.column(&[time]);
        CellValue::at(&dates::as_text(&column).unwrap_or(column), 0).bare()
    }

    /// Builds a column of `times`, in the simplest Arrow type that holds both them and the clock's times.
    pub(crate) fn column(&self, times: &[Timestamp]) -> ArrayRef {
        let all_in =
            |unit: f64| times.iter().chain(&self.times).all(|time| time % unit == 0.0 && time.abs() < 9e18);
        let each = times.iter().copied();
        match self.are_dates {
            true if all_in(DAY) => {
                Arc::new(Date32Array::from_iter_values(each.map(|time| (time / DAY) as i32)))
            }
            true => Arc::new(TimestampMicrosecondArray::from_iter_values(
                each.map(|time| libm::round(time * 1e6) as i64),
            )),
            false if all_in(1.0) => Arc::new(Int64Array::from_iter_values(each.map(|time| time as i64))),
            false => Arc::new(Float64Array::from_iter_values(each)),
        }
    }
}
