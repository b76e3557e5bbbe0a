//! DGIM histograms. The twins are `window.py` and `histogram.py` in `sketches/numeric/`.

use std::collections::BTreeMap;

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arguments::{Array, Flat, Rows, require, set_column};
use super::log_buckets::fraction_and_exponent;
use super::owners::ByOwner;

#[derive(Clone, Copy)]
struct Bucket {
    oldest: i64,
    newest: i64,
    events: i64,
    gains: f64,
    losses: f64,
    fractional: bool,
}

impl Bucket {
    fn of_event(tick: i64, value: f64) -> Self {
        let gains = if value > 0.0 { value } else { 0.0 };
        Self {
            oldest: tick,
            newest: tick,
            events: 1,
            gains,
            losses: gains - value,
            fractional: value.abs() < (1u64 << 52) as f64 && value != value as i64 as f64,
        }
    }

    fn absorb(&mut self, later: &Self) {
        self.newest = self.newest.max(later.newest);
        self.events += later.events;
        self.gains += later.gains;
        self.losses += later.losses;
        self.fractional |= later.fractional;
    }
}

/// One owner's buckets, by source.
type Histograms = BTreeMap<u64, Vec<Bucket>>;

/// The buckets of each size, the newest events that stay apart, and whether events are a weight.
#[derive(Clone, Copy, FromPyObject)]
pub struct Rule(i64, i64, bool);

/// Buckets that overlap, from the row `first` up to the next cluster's.
struct Cluster {
    first: usize,
    light: bool,
    joins_older: bool,
}

/// The cell of the grid in which this accumulated weight lies.
fn cell(weight: f64, per_size: i64) -> i64 {
    let (fraction, exponent) = fraction_and_exponent(weight);
    let cell = exponent * per_size + (fraction * (2 * per_size) as f64) as i64;
    if weight > 0.0 { cell } else { i64::MIN }
}

/// Rules out the merges that would make a bucket too heavy by this weight.
fn weigh(
    (rows, exact): (&[Bucket], &[Bucket]),
    clusters: &mut [Cluster],
    per_size: i64,
    weight: impl Fn(&Bucket) -> f64,
) {
    let add = |sum, row| sum + weight(row);
    let (mut through, mut end) = (exact.iter().rfold(0.0, add), rows.len());
    let mut newer_cell = cell(through, per_size);
    let mut next: Option<(&mut Cluster, i64)> = None;
    for cluster in clusters.iter_mut().rev() {
        let newer = through;
        through = rows[cluster.first..end].iter().rfold(newer, add);
        cluster.light &= (through - newer) * per_size as f64 <= newer;
        let through_cell = cell(through, per_size);
        if let Some((next, cell_after_next)) = next {
            next.joins_older &= through_cell == cell_after_next;
        }
        (end, next) = (cluster.first, Some((cluster, newer_cell)));
        newer_cell = through_cell;
    }
}

/// Drops one source's buckets that end by `cut`, and orders and merges the others.
fn compact(buckets: &mut Vec<Bucket>, cut: i64, rule: Rule, has_values: bool) {
    let Rule(per_size, exact_events, by_events) = rule;
    let mut expired = buckets.iter().take_while(|row| row.newest <= cut).count();
    let in_order = |one: &Bucket, next: &Bucket| one.oldest <= next.oldest && next.newest > cut;
    if !buckets[expired..].is_sorted_by(in_order) {
        buckets.retain(|row| row.newest > cut);
        buckets.sort_by_key(|row| row.oldest);
        expired = 0;
    }
    let (mut mergeable, mut after) = (buckets.len(), 0);
    while mergeable > expired && after < exact_events {
        mergeable -= 1;
        after += buckets[mergeable].events;
    }
    let (rows, exact) = buckets[expired..].split_at(mergeable - expired);
    let mut newest = i64::MIN;
    let mut clusters = Vec::with_capacity(rows.len());
    for (first, row) in rows.iter().enumerate() {
        if first == 0 || row.oldest > newest {
            clusters.push(Cluster {
                first,
                light: true,
                joins_older: first > 0,
            });
        }
        newest = newest.max(row.newest);
    }
    if has_values {
        weigh((rows, exact), &mut clusters, per_size, |row| {
            row.gains + row.losses
        });
    }
    if by_events {
        weigh((rows, exact), &mut clusters, per_size, |row| {
            row.events as f64
        });
    }
    let ends = clusters.iter().skip(1).map(|next| next.first);
    let (mut merged, mut last_ticks) = (0, (0, 0));
    for (cluster, end) in clusters.iter().zip(ends.chain([rows.len()])) {
        for at in cluster.first..end {
            let row = buckets[expired + at];
            let joins = if at == cluster.first {
                cluster.joins_older
            } else {
                cluster.light || (row.oldest, row.newest) == last_ticks
            };
            if joins {
                buckets[merged - 1].absorb(&row);
            } else {
                buckets[merged] = row;
                merged += 1;
            }
            last_ticks = (row.oldest, row.newest);
        }
    }
    buckets.drain(merged..mergeable);
}

/// Adds events to their owners' buckets, which are compacted at each multiple of the period.
///
/// Returns the buckets, the events after each owner's last compaction, and its newest tick by then.
#[pyfunction]
pub fn compact_histograms<'py>(
    buckets: &Bound<'py, PyDict>,
    events: &Bound<'py, PyDict>,
    earlier: Flat<'py, i64>,
    newest: Flat<'py, i64>,
    window: i64,
    period: usize,
    rule: Rule,
) -> PyResult<(Bound<'py, PyDict>, Array<'py, i64>, Array<'py, i64>)> {
    let (py, groups, mut newest) = (buckets.py(), earlier.len(), newest.to_vec());
    require(
        newest.len() == groups && period > 0,
        "each owner needs a clock and a period",
    )?;
    let mut histograms = read_buckets(buckets, groups)?;
    let given = Rows::new(events)?;
    let (sources, ticks) = (given.column("source")?, given.column("newest")?);
    let values = given.optional("value")?;
    let (sources, ticks, values): (&[u64], &[i64], Option<&[f64]>) =
        (&sources, &ticks, values.as_deref());
    let mut arrivals = ByOwner::new(&given.column("owner")?, groups)?;

    let mut rest = Vec::new();
    for (owner, (newest, held)) in newest.iter_mut().zip(&mut histograms).enumerate() {
        let mut waiting = &*arrivals.of(owner);
        let mut due = period - earlier[owner] as usize % period;
        while let Some((step, later)) = waiting.split_at_checked(due) {
            *newest = step.iter().fold(*newest, |tick, &row| tick.max(ticks[row]));
            for run in step.chunk_by(|one, other| sources[*one] == sources[*other]) {
                let value = |row: usize| values.map_or(0.0, |values| values[row]);
                let arrived = run
                    .iter()
                    .map(|&row| Bucket::of_event(ticks[row], value(row)));
                held.entry(sources[run[0]]).or_default().extend(arrived);
            }
            for buckets in held.values_mut() {
                compact(buckets, newest.wrapping_sub(window), rule, values.is_some());
            }
            (waiting, due) = (later, period);
        }
        rest.extend(waiting.iter().map(|row| *row as i64));
    }
    let columns = bucket_columns(py, &histograms, values.is_some())?;
    Ok((columns, rest.into_pyarray(py), newest.into_pyarray(py)))
}

fn read_buckets(columns: &Bound<'_, PyDict>, groups: usize) -> PyResult<Vec<Histograms>> {
    let given = Rows::new(columns)?;
    let (owner, source) = (given.column("owner")?, given.column("source")?);
    let (oldest, newest) = (given.column("oldest")?, given.column("newest")?);
    let (events, fractional) = (given.column("events")?, given.optional("fractional")?);
    let (gains, losses) = (given.optional("gains")?, given.optional("losses")?);
    let (owner, source, oldest, newest, events): (&[i64], &[u64], _, _, _) =
        (&*owner, &*source, &*oldest, &*newest, &*events);
    let (gains, losses, fractional) = (gains.as_deref(), losses.as_deref(), fractional.as_deref());
    let bucket = |row: usize| Bucket {
        oldest: oldest[row],
        newest: newest[row],
        events: events[row],
        gains: gains.map_or(0.0, |gains: &[f64]| gains[row] + 0.0),
        losses: losses.map_or(0.0, |losses: &[f64]| losses[row] + 0.0),
        fractional: fractional.is_some_and(|fractional| fractional[row]),
    };
    let mut histograms = vec![Histograms::new(); groups];
    let mut start = 0;
    for end in 1..=given.len {
        if end == given.len || (owner[end], source[end]) != (owner[start], source[start]) {
            require((owner[start] as usize) < groups, "an owner is out of range")?;
            let held = histograms[owner[start] as usize].entry(source[start]);
            held.or_default().extend((start..end).map(bucket));
            start = end;
        }
    }
    Ok(histograms)
}

fn bucket_columns<'py>(
    py: Python<'py>,
    histograms: &[Histograms],
    has_values: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let mut rows = Vec::new();
    for (owner, held) in (0i64..).zip(histograms) {
        for (&source, buckets) in held {
            rows.extend(buckets.iter().map(|bucket| (owner, source, bucket)));
        }
    }
    let columns = PyDict::new(py);
    set_column(&columns, "owner", &rows, |(owner, ..)| *owner)?;
    set_column(&columns, "source", &rows, |(_, source, _)| *source)?;
    set_column(&columns, "oldest", &rows, |(.., row)| row.oldest)?;
    set_column(&columns, "newest", &rows, |(.., row)| row.newest)?;
    set_column(&columns, "events", &rows, |(.., row)| row.events)?;
    if has_values {
        set_column(&columns, "gains", &rows, |(.., row)| row.gains)?;
        set_column(&columns, "losses", &rows, |(.., row)| row.losses)?;
        set_column(&columns, "fractional", &rows, |(.., row)| row.fractional)?;
    }
    Ok(columns)
}
