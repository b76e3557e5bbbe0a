//! Counting and pruning, one group at a time. The twin is in `sketches/frequency/`.

use std::hint::select_unpredictable;
use std::mem::take;

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arguments::{Array, Flat, Rows, require, set_column};
use super::counter_rows::{Arena, Counter};
use super::decay::Decay;
use super::hash_order::sort_by_hash;
use super::owners::ByOwner;
use super::word_index::WordIndex;

const EXACT_IN_A_DOUBLE: f64 = (1u64 << 53) as f64;

/// The capacity, the period, the half-life and the least score.
#[derive(Clone, Copy, FromPyObject)]
pub struct Settings(usize, i64, Option<f64>, f64);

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

/// One group's live counters.
struct Counters {
    index: WordIndex,
    live: Vec<Counter>,
    dropped: Vec<(u64, f64)>,
    ranks: Vec<u64>,
}

impl Counters {
    /// Moves the landmark to the newest of these ticks.
    fn age(&mut self, ticks: impl Iterator<Item = i64>, half_life: f64, totals: &mut Totals) {
        let landmark = ticks.fold(totals.landmark, i64::max);
        let decay = Decay::new(landmark - totals.landmark, half_life);
        for counter in &mut self.live {
            (counter.seen, counter.credit) = (decay.of(counter.seen), decay.of(counter.credit));
        }
        (totals.floor, totals.lost) = (decay.of(totals.floor), decay.of(totals.lost));
        totals.landmark = landmark;
    }

    /// Each entry comes with its tick.
    fn count(
        &mut self,
        entries: impl Iterator<Item = (Counter, i64)> + Clone,
        half_life: Option<f64>,
        totals: &mut Totals,
    ) {
        let Some(half_life) = half_life else {
            return entries.for_each(|(added, _)| self.add(added));
        };
        let mut ages = Vec::new();
        entries.clone().for_each(|(_, tick)| ages.push(tick));
        self.age(ages.iter().copied(), half_life, totals);
        ages.iter_mut()
            .for_each(|age| *age = totals.landmark - *age);
        let decays = Decay::of_each(&ages, half_life);
        entries.enumerate().for_each(|(at, (mut added, _))| {
            (added.seen, added.credit) = (decays[at].of(added.seen), decays[at].of(added.credit));
            self.add(added);
        });
    }

    /// A blank counter is always pushed, and stays only if the hash is new.
    #[inline(always)]
    fn add(&mut self, added: Counter) {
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
    sort_by_hash(weights, |(hash, _)| *hash);
    sum(weights)
}

/// Counts the events into the `columns`, in which each group has a start, a length and a room.
///
/// Renews the columns of `totals`. Returns the new lengths, the slots that lack a text, and the
/// events that have those.
#[pyfunction]
pub fn count_and_prune<'py>(
    settings: Settings,
    totals: &Bound<'py, PyDict>,
    columns: &Bound<'py, PyDict>,
    spans: [Flat<'py, i64>; 3],
    events: &Bound<'py, PyDict>,
) -> PyResult<(Array<'py, i64>, Array<'py, i64>, Array<'py, i64>)> {
    let (py, Settings(capacity, period, half_life, _)) = (totals.py(), settings);
    require(capacity > 0 && period > 0, "the sizes must be positive")?;
    let mut groups = read_totals(&Rows::new(totals)?)?;
    let paired = spans.iter().all(|one| one.len() == groups.len());
    require(paired, "each group needs a span of the rows")?;
    let mut arena = Arena::new(&Rows::new(columns)?, half_life.is_some())?;
    let events = Rows::new(events)?;
    let mut event_rows = ByOwner::new(&events.column("owner")?, groups.len())?;
    let hashes: Flat<u64> = events.column("hash")?;
    let (weights, ticks) = (events.optional("seen")?, events.optional("tick")?);
    let (hashes, weights, ticks) = (&*hashes, weights.as_deref(), ticks.as_deref());

    let mut counters = Counters {
        index: WordIndex::new(),
        live: Vec::new(),
        dropped: Vec::new(),
        ranks: Vec::new(),
    };
    let (mut lengths, mut scratch) = (Vec::with_capacity(groups.len()), Vec::new());
    for (owner, totals) in groups.iter_mut().enumerate() {
        let [start, stored, room] = spans.each_ref().map(|one| one[owner] as usize);
        let mut group = arena.group(start..start.saturating_add(room), stored)?;
        let event = |&row: &usize| {
            let counter = Counter {
                hash: hashes[row],
                seen: weights.map_or(1.0, |weights: &[f64]| weights[row]),
                credit: 0.0,
                entry: stored + row,
            };
            (counter, ticks.map_or(0, |ticks: &[i64]| ticks[row]))
        };
        let mut arrived = &*event_rows.of(owner);
        let until_pruning = period - totals.events.rem_euclid(period);
        totals.events += arrived.len() as i64;
        if let Some((first, rest)) = arrived.split_at_checked(until_pruning as usize) {
            let entries = group.counters().chain(first.iter().map(event));
            counters.count(entries, half_life, totals);
            counters.prune(settings, totals);
            let mut steps = rest.chunks_exact(period as usize);
            for step in &mut steps {
                counters.count(step.iter().map(event), half_life, totals);
                counters.prune(settings, totals);
            }
            arrived = steps.remainder();
            if half_life.is_none() {
                counters.count(take(&mut arrived).iter().map(event), None, totals);
            }
            sort_by_hash(&mut counters.live, |counter| counter.hash);
            group.replace(py, &counters.live, totals.landmark)?;
            counters.live.clear();
            counters.index.clear();
        }
        match half_life {
            None => group.count(arrived.iter().map(|row| event(row).0), &mut scratch)?,
            Some(_) => group.append(arrived.iter().map(event), stored)?,
        }
        lengths.push(group.len as i64);
    }

    set_column(totals, "events", &groups, |one| one.events)?;
    set_column(totals, "landmark", &groups, |one| one.landmark)?;
    set_column(totals, "floor", &groups, |one| one.floor)?;
    set_column(totals, "lost", &groups, |one| one.lost)?;
    let (slots, events) = arena.finish(py);
    Ok([lengths, slots, events]
        .map(|one| one.into_pyarray(py))
        .into())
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
