//! Counting and pruning, one group at a time. The twin is `sketches/frequency/counters.py`.

use std::hint::select_unpredictable;

use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arguments::{Flat, Rows, require, set_column};
use super::decay::Decay;
use super::owners::ByOwner;
use super::word_index::WordIndex;

const EXACT_IN_A_DOUBLE: f64 = (1u64 << 53) as f64;

/// The capacity, the period, the half-life and the least score.
#[derive(Clone, Copy, FromPyObject)]
pub struct Settings(usize, i64, Option<f64>, f64);

/// A stored counter or an event. `entry` numbers the stored ones first.
#[derive(Clone, Copy)]
struct Counter {
    hash: u64,
    seen: f64,
    credit: f64,
    entry: usize,
}

impl Counter {
    /// A word that is in the order of the excess of weight over credit.
    fn rank(&self) -> u64 {
        let bits = (self.seen - self.credit + 0.0).to_bits();
        bits ^ ((bits as i64 >> 63) as u64 | 1 << 63)
    }
}

struct Totals {
    events: i64,
    landmark: i64,
    floor: f64,
    lost: f64,
}

/// Stored counters or events, with their rows by owner.
struct Entries<'a> {
    hash: &'a [u64],
    seen: Option<&'a [f64]>,
    credit: Option<&'a [f64]>,
    tick: Option<&'a [i64]>,
    first_entry: usize,
}

impl Entries<'_> {
    #[inline]
    fn counter(&self, row: usize) -> Counter {
        Counter {
            hash: self.hash[row],
            seen: self.seen.map_or(1.0, |seen| seen[row]),
            credit: self.credit.map_or(0.0, |credit| credit[row]),
            entry: self.first_entry + row,
        }
    }

    #[inline]
    fn tick(&self, row: usize) -> i64 {
        self.tick.map_or(0, |tick| tick[row])
    }
}

/// One group's live counters.
struct Counters {
    index: WordIndex,
    live: Vec<Counter>,
    dropped: Vec<(u64, f64)>,
    ranks: Vec<u64>,
}

impl Counters {
    fn count(
        &mut self,
        parts: &[(&Entries, &[usize])],
        half_life: Option<f64>,
        totals: &mut Totals,
    ) {
        if let Some(half_life) = half_life {
            let ticks = parts
                .iter()
                .flat_map(|(of, rows)| rows.iter().map(|row| of.tick(*row)));
            let landmark = ticks.fold(totals.landmark, i64::max);
            let decay = Decay::new(landmark - totals.landmark, half_life);
            for counter in &mut self.live {
                (counter.seen, counter.credit) = (decay.of(counter.seen), decay.of(counter.credit));
            }
            (totals.floor, totals.lost) = (decay.of(totals.floor), decay.of(totals.lost));
            totals.landmark = landmark;
        }
        for (entries, rows) in parts {
            for &row in *rows {
                let mut added = entries.counter(row);
                if let Some(half_life) = half_life {
                    let decay = Decay::new(totals.landmark - entries.tick(row), half_life);
                    (added.seen, added.credit) = (decay.of(added.seen), decay.of(added.credit));
                }
                // A blank counter is always added, and stays only if the hash is new.
                self.live.push(Counter {
                    seen: 0.0,
                    credit: 0.0,
                    ..added
                });
                let counter = &mut self.live[self.index.number(added.hash)];
                counter.seen += added.seen;
                counter.credit += added.credit;
                self.live.truncate(self.index.len());
            }
        }
    }

    /// The rank and hash of the last counter that there is room for. Lower hashes win ties.
    fn last_kept(&mut self, capacity: usize) -> (u64, u64) {
        let Some(surplus @ 1..) = self.live.len().checked_sub(capacity) else {
            return (0, u64::MAX);
        };
        self.ranks.clear();
        self.ranks.extend(self.live.iter().map(Counter::rank));
        let (_, &mut least, higher) = self.ranks.select_nth_unstable(surplus);
        let ties_kept = higher.iter().filter(|rank| **rank == least).count();
        // The counters that are not tied come last.
        let tied = |one: &Counter| select_unpredictable(one.rank() == least, one.hash, u64::MAX);
        self.ranks.clear();
        self.ranks.extend(self.live.iter().map(tied));
        (least, *self.ranks.select_nth_unstable(ties_kept).1)
    }

    fn prune(&mut self, Settings(capacity, _, _, least_score): Settings, totals: &mut Totals) {
        let (least, last_hash) = self.last_kept(capacity);
        let (mut kept, mut cut) = (0, 0.0);
        self.dropped.resize(self.live.len(), (0, 0.0));
        for at in 0..self.live.len() {
            let one = self.live[at];
            let fits = (one.rank() > least) | ((one.rank() == least) & (one.hash <= last_hash));
            let stays = fits & ((least_score == 0.0) | (one.seen >= least_score));
            (self.live[kept], self.dropped[at - kept]) = (one, (one.hash, one.seen));
            kept += usize::from(stays);
            let excess = (one.seen - one.credit) * f64::from(u8::from(!stays));
            cut = if excess > cut { excess } else { cut };
        }
        self.dropped.truncate(self.live.len() - kept);
        self.live.truncate(kept);
        totals.floor += cut;
        totals.lost += sum_by_hash(&mut self.dropped);
        self.index.clear();
        for counter in &mut self.live {
            counter.credit += cut;
            self.index.number(counter.hash);
        }
    }
}

/// The sum in the order of the hashes, which matters only if it rounds.
fn sum_by_hash(weights: &mut [(u64, f64)]) -> f64 {
    let sum = |weights: &[(u64, f64)]| weights.iter().fold(0.0, |sum, (_, weight)| sum + weight);
    let integers = weights
        .iter()
        .all(|(_, weight)| *weight as u32 as f64 == *weight);
    if integers && let total @ ..EXACT_IN_A_DOUBLE = sum(weights) {
        return total;
    }
    weights.sort_unstable_by_key(|(hash, _)| *hash);
    sum(weights)
}

/// Returns the groups' rows by owner, and renews the columns of `totals`.
#[pyfunction]
pub fn count_and_prune<'py>(
    settings: Settings,
    totals: &Bound<'py, PyDict>,
    held: &Bound<'py, PyDict>,
    events: &Bound<'py, PyDict>,
) -> PyResult<Bound<'py, PyDict>> {
    let Settings(capacity, period, half_life, _) = settings;
    require(capacity > 0 && period > 0, "the sizes must be positive")?;
    let mut groups = read_totals(&Rows::new(totals)?)?;
    let (held, events) = (Rows::new(held)?, Rows::new(events)?);
    let mut held_rows = ByOwner::new(&held.column("owner")?, groups.len())?;
    let mut event_rows = ByOwner::new(&events.column("owner")?, groups.len())?;
    let (held_columns, event_columns) = (Columns::of(&held)?, Columns::of(&events)?);
    let (held, events) = (held_columns.entries(0), event_columns.entries(held.len));

    let mut counters = Counters {
        index: WordIndex::new(),
        live: Vec::new(),
        dropped: Vec::new(),
        ranks: Vec::new(),
    };
    let mut rows: Vec<(usize, i64, Counter)> = Vec::new();
    for (owner, totals) in groups.iter_mut().enumerate() {
        let mut stored = &*held_rows.of(owner);
        let mut arrived = &*event_rows.of(owner);
        let mut until_pruning = period - totals.events.rem_euclid(period);
        totals.events += arrived.len() as i64;
        while let Some((step, rest)) = arrived.split_at_checked(until_pruning as usize) {
            counters.count(&[(&held, stored), (&events, step)], half_life, totals);
            counters.prune(settings, totals);
            (stored, arrived, until_pruning) = (&[], rest, period);
        }
        if half_life.is_none() {
            counters.count(&[(&held, stored), (&events, arrived)], None, totals);
            (stored, arrived) = (&[], &[]);
        }
        counters.live.sort_unstable_by_key(|counter| counter.hash);
        rows.extend(
            counters
                .live
                .drain(..)
                .map(|one| (owner, totals.landmark, one)),
        );
        counters.index.clear();
        for (entries, waiting) in [(&held, stored), (&events, arrived)] {
            rows.extend(
                waiting
                    .iter()
                    .map(|&row| (owner, entries.tick(row), entries.counter(row))),
            );
        }
    }

    set_column(totals, "events", &groups, |one| one.events)?;
    set_column(totals, "landmark", &groups, |one| one.landmark)?;
    set_column(totals, "floor", &groups, |one| one.floor)?;
    set_column(totals, "lost", &groups, |one| one.lost)?;
    let columns = PyDict::new(totals.py());
    set_column(&columns, "owner", &rows, |row| row.0 as i64)?;
    set_column(&columns, "entry", &rows, |row| row.2.entry as i64)?;
    set_column(&columns, "hash", &rows, |row| row.2.hash)?;
    set_column(&columns, "seen", &rows, |row| row.2.seen)?;
    set_column(&columns, "credit", &rows, |row| row.2.credit)?;
    if half_life.is_some() {
        set_column(&columns, "tick", &rows, |row| row.1)?;
    }
    Ok(columns)
}

fn read_totals(rows: &Rows) -> PyResult<Vec<Totals>> {
    let (events, landmark) = (rows.column("events")?, rows.column("landmark")?);
    let (floor, lost) = (rows.column("floor")?, rows.column("lost")?);
    let totals = (0..rows.len).map(|row| Totals {
        events: events[row],
        landmark: landmark[row],
        floor: floor[row],
        lost: lost[row],
    });
    Ok(totals.collect())
}

/// Keeps the arrays behind `Entries` borrowed.
struct Columns<'py> {
    hash: Flat<'py, u64>,
    seen: Option<Flat<'py, f64>>,
    credit: Option<Flat<'py, f64>>,
    tick: Option<Flat<'py, i64>>,
}

impl<'py> Columns<'py> {
    fn of(rows: &Rows<'_, 'py>) -> PyResult<Self> {
        Ok(Self {
            hash: rows.column("hash")?,
            seen: rows.optional("seen")?,
            credit: rows.optional("credit")?,
            tick: rows.optional("tick")?,
        })
    }

    fn entries(&self, first_entry: usize) -> Entries<'_> {
        Entries {
            hash: &self.hash,
            seen: self.seen.as_deref(),
            credit: self.credit.as_deref(),
            tick: self.tick.as_deref(),
            first_entry,
        }
    }
}
