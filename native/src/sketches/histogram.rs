//! DGIM histograms. The twins are `window.py` and `histogram.py` in `sketches/numeric/`.

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arguments::{Array, Flat, Rows, require, set_column};
use super::log_buckets::fraction_and_exponent;
use super::owners::ByOwner;

#[derive(Clone, Copy)]
struct Bucket {
    owner: i64,
    source: u64,
    oldest: i64,
    newest: i64,
    events: i64,
    gains: f64,
    losses: f64,
    fractional: bool,
}

impl Bucket {
    fn of_event(owner: i64, source: u64, tick: i64, value: f64) -> Self {
        let gains = if value > 0.0 { value } else { 0.0 };
        Self {
            owner,
            source,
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

/// Appends the merged buckets of one source's `rows`, which are ordered by oldest tick.
fn compact(rows: &[Bucket], rule: Rule, has_values: bool, merged: &mut Vec<Bucket>) {
    let Rule(per_size, exact_events, by_events) = rule;
    let (mut mergeable, mut after) = (rows.len(), 0);
    while mergeable > 0 && after < exact_events {
        mergeable -= 1;
        after += rows[mergeable].events;
    }
    let (rows, exact) = rows.split_at(mergeable);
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
    for (cluster, end) in clusters.iter().zip(ends.chain([rows.len()])) {
        for at in cluster.first..end {
            let ticks = |at: usize| (rows[at].oldest, rows[at].newest);
            let joins = if at == cluster.first {
                cluster.joins_older
            } else {
                cluster.light || ticks(at) == ticks(at - 1)
            };
            match merged.last_mut() {
                Some(older) if joins => older.absorb(&rows[at]),
                _ => merged.push(rows[at]),
            }
        }
    }
    merged.extend_from_slice(exact);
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
    let (held, mut holders) = read_buckets(buckets, groups)?;
    let given = Rows::new(events)?;
    let (sources, ticks) = (given.column("source")?, given.column("newest")?);
    let values = given.optional("value")?;
    let (sources, ticks, values): (&[u64], &[i64], Option<&[f64]>) =
        (&sources, &ticks, values.as_deref());
    let mut arrivals = ByOwner::new(&given.column("owner")?, groups)?;

    let (mut rows, mut merged, mut all, mut rest) = (vec![], vec![], vec![], vec![]);
    for (owner, newest) in newest.iter_mut().enumerate() {
        rows.clear();
        rows.extend(holders.of(owner).iter().map(|&row| held[row]));
        let mut waiting = &*arrivals.of(owner);
        let mut due = period - earlier[owner] as usize % period;
        while let Some((step, later)) = waiting.split_at_checked(due) {
            *newest = step.iter().fold(*newest, |tick, &row| tick.max(ticks[row]));
            rows.extend(step.iter().map(|&row| {
                let value = values.map_or(0.0, |values| values[row]);
                Bucket::of_event(owner as i64, sources[row], ticks[row], value)
            }));
            let cut = newest.wrapping_sub(window);
            rows.retain(|row| row.newest > cut);
            rows.sort_by_key(|row| (row.source, row.oldest));
            merged.clear();
            for of_source in rows.chunk_by(|one, other| one.source == other.source) {
                compact(of_source, rule, values.is_some(), &mut merged);
            }
            std::mem::swap(&mut rows, &mut merged);
            (waiting, due) = (later, period);
        }
        all.extend_from_slice(&rows);
        rest.extend(waiting.iter().map(|row| *row as i64));
    }
    let columns = bucket_columns(py, &all, values.is_some())?;
    Ok((columns, rest.into_pyarray(py), newest.into_pyarray(py)))
}

fn read_buckets(columns: &Bound<'_, PyDict>, groups: usize) -> PyResult<(Vec<Bucket>, ByOwner)> {
    let given = Rows::new(columns)?;
    let (owner, source) = (given.column("owner")?, given.column("source")?);
    let (oldest, newest) = (given.column("oldest")?, given.column("newest")?);
    let (events, fractional) = (given.column("events")?, given.optional("fractional")?);
    let (gains, losses) = (given.optional("gains")?, given.optional("losses")?);
    let (owner, source, oldest, newest, events) = (&*owner, &*source, &*oldest, &*newest, &*events);
    let (gains, losses, fractional) = (gains.as_deref(), losses.as_deref(), fractional.as_deref());
    let buckets = (0..given.len).map(|row| Bucket {
        owner: owner[row],
        source: source[row],
        oldest: oldest[row],
        newest: newest[row],
        events: events[row],
        gains: gains.map_or(0.0, |gains: &[f64]| gains[row] + 0.0),
        losses: losses.map_or(0.0, |losses: &[f64]| losses[row] + 0.0),
        fractional: fractional.is_some_and(|fractional| fractional[row]),
    });
    Ok((buckets.collect(), ByOwner::new(owner, groups)?))
}

fn bucket_columns<'py>(
    py: Python<'py>,
    buckets: &[Bucket],
    has_values: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let columns = PyDict::new(py);
    set_column(&columns, "owner", buckets, |row| row.owner)?;
    set_column(&columns, "source", buckets, |row| row.source)?;
    set_column(&columns, "oldest", buckets, |row| row.oldest)?;
    set_column(&columns, "newest", buckets, |row| row.newest)?;
    set_column(&columns, "events", buckets, |row| row.events)?;
    if has_values {
        set_column(&columns, "gains", buckets, |row| row.gains)?;
        set_column(&columns, "losses", buckets, |row| row.losses)?;
        set_column(&columns, "fractional", buckets, |row| row.fractional)?;
    }
    Ok(columns)
}
