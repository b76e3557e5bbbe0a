//! A partition's clock, one event at a time. The twin is `engine/partition_clock.py`.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arguments::{Array, Flat, require};

const NEVER: i64 = i64::MIN;
const RECENT: usize = 128;
const NEAR_MS: i64 = 1_000;
const EVERY: usize = 64;
const IN_A_ROW: usize = 4;
const MANY: usize = 8;
const TO_CONFIRM: usize = 12;

/// The fields of a `PartitionClock` that following changes.
#[derive(FromPyObject)]
pub struct Clock {
    time: i64,
    base: i64,
    reach: i64,
    lead: i64,
    medians: Vec<i64>,
    reaches: Vec<i64>,
}

type Moved = (i64, i64, i64, Vec<i64>, Vec<i64>);

impl Clock {
    fn move_to_median(&mut self, recent: &[i64], lateness: i64) {
        let [low, median, high] = ranked(recent, [RECENT / 4, RECENT / 2 - 1, RECENT - MANY]);
        let pace = median - low;
        let reach = median + 5 * pace + lateness;
        for (last, next) in [
            (&mut self.medians, median),
            (&mut self.reaches, reach + NEAR_MS),
        ] {
            last.push(next);
            last.drain(..last.len().saturating_sub(TO_CONFIRM));
        }
        let mut steps = self.medians[1..].iter().zip(&self.reaches);
        let (base, reach) = if steps.any(|(median, reach)| median > reach) {
            (self.medians.iter().copied().fold(median, i64::min), NEVER)
        } else if high <= median + lateness {
            (high, reach)
        } else {
            (median, reach)
        };
        let behind = (pace * IN_A_ROW as i64).div_euclid(RECENT as i64 / 4);
        (self.base, self.reach) = (self.base.max(base), reach);
        self.lead = pace.div_euclid(2).max(NEAR_MS).min(lateness + behind);
    }

    /// Takes the last of these few times.
    #[inline]
    fn follow(&mut self, in_a_row: &[i64]) -> i64 {
        let time = in_a_row[in_a_row.len() - 1];
        let least = in_a_row.iter().copied().fold(time, i64::min);
        self.base = self
            .base
            .max(if least <= self.reach { least } else { NEVER });
        let near = time <= self.base + self.lead;
        self.time = self
            .time
            .max(self.base.max(if near { time } else { NEVER }));
        self.time
    }
}

/// The times of these ascending ranks.
fn ranked(recent: &[i64], ranks: [usize; 3]) -> [i64; 3] {
    if recent.is_sorted() {
        return ranks.map(|rank| recent[rank]);
    }
    let mut times = [0; RECENT];
    times.copy_from_slice(recent);
    let (below, median, above) = times.select_nth_unstable(ranks[1]);
    let low = *below.select_nth_unstable(ranks[0]).1;
    let high = *above.select_nth_unstable(ranks[2] - ranks[1] - 1).1;
    [low, *median, high]
}

/// Returns the clocks, and the new base, reach, lead, medians and reaches.
#[pyfunction]
pub fn follow_times<'py>(
    py: Python<'py>,
    mut clock: Clock,
    joined: Flat<'py, i64>,
    before: usize,
    lateness: i64,
) -> PyResult<(Array<'py, i64>, Moved)> {
    let (joined, earlier) = (&*joined, before.min(RECENT));
    require(earlier <= joined.len(), "the earlier times are lacking")?;
    let clocks = (earlier + 1..joined.len() + 1).map(|end| {
        if (before - earlier + end).is_multiple_of(EVERY) && end >= RECENT {
            clock.move_to_median(&joined[end - RECENT..end], lateness);
        }
        match joined[..end].last_chunk::<IN_A_ROW>() {
            Some(in_a_row) => clock.follow(in_a_row),
            None => clock.follow(&joined[..end]),
        }
    });
    let clocks = clocks.collect::<Vec<_>>().into_pyarray(py);
    let (base, reach, lead) = (clock.base, clock.reach, clock.lead);
    Ok((clocks, (base, reach, lead, clock.medians, clock.reaches)))
}
