//! Compacting DGIM histograms. The twin is `sketches/numeric/histogram.py`.

use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arguments::{Rows, set_column};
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
    const SCALE: i64 = 64;
    let (bits, scaled_by) = match weight {
        f64::MIN_POSITIVE.. => (weight.to_bits(), 0),
        _ if weight > 0.0 => ((weight * (1u128 << SCALE) as f64).to_bits(), SCALE),
        _ => return i64::MIN,
    };
    let fraction = f64::from_bits(bits & ((1 << 52) - 1) | 1_022 << 52);
    let exponent = (bits >> 52) as i64 - 1_022 - scaled_by;
    exponent * per_size + (fraction * (2 * per_size) as f64) as i64
}

/// Rules out the merges that would make a bucket too heavy by this weight.
fn weigh(
    rows: &[Bucket],
    clusters: &mut [Cluster],
    per_size: i64,
    weight: impl Fn(&Bucket) -> f64,
) {
    let (mut through, mut end) = (0.0, rows.len());
    let mut next: Option<(&mut Cluster, f64)> = None;
    for cluster in clusters.iter_mut().rev() {
        let newer = through;
        through = rows[cluster.first..end]
            .iter()
            .rfold(newer, |sum, row| sum + weight(row));
        cluster.light &= (through - newer) * per_size as f64 <= newer;
        if let Some((next, after_next)) = next {
            next.joins_older =
                next.joins_older && cell(through, per_size) == cell(after_next, per_size);
        }
        (end, next) = (cluster.first, Some((cluster, newer)));
    }
}

/// Appends the merged buckets of one source's `rows`, which are ordered by oldest tick.
fn compact(rows: &[Bucket], rule: Rule, has_values: bool, merged: &mut Vec<Bucket>) {
    let Rule(per_size, exact_events, by_events) = rule;
    let mut after: i64 = rows.iter().map(|row| row.events).sum();
    let mut newest = i64::MIN;
    let mut clusters = Vec::with_capacity(rows.len());
    for (first, row) in rows.iter().enumerate() {
        after -= row.events;
        let never_merged = first == 0 || after < exact_events;
        if never_merged || row.oldest > newest {
            clusters.push(Cluster {
                first,
                light: true,
                joins_older: !never_merged,
            });
        }
        newest = newest.max(row.newest);
    }
    if has_values {
        weigh(rows, &mut clusters, per_size, |row| row.gains + row.losses);
    }
    if by_events {
        weigh(rows, &mut clusters, per_size, |row| row.events as f64);
    }
    let ends = clusters[1..].iter().map(|next| next.first);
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
}

#[pyfunction]
pub fn compact_histograms<'py>(
    buckets: &Bound<'py, PyDict>,
    rule: Rule,
) -> PyResult<Bound<'py, PyDict>> {
    let given = Rows::new(buckets)?;
    let (owner, source) = (given.column("owner")?, given.column("source")?);
    let (oldest, newest) = (given.column("oldest")?, given.column("newest")?);
    let (events, fractional) = (given.column("events")?, given.optional("fractional")?);
    let (gains, losses) = (given.optional("gains")?, given.optional("losses")?);
    let (owner, source, oldest, newest, events) = (&*owner, &*source, &*oldest, &*newest, &*events);
    let (gains, losses, fractional) = (gains.as_deref(), losses.as_deref(), fractional.as_deref());

    let groups = owner.iter().fold(0, |count: i64, last| count.max(last + 1)) as usize;
    let mut by_owner = ByOwner::new(owner, groups)?;
    let (mut rows, mut merged) = (Vec::new(), Vec::with_capacity(given.len));
    for group in 0..groups {
        let owned = by_owner.of(group);
        owned.sort_by_key(|&row| -> (u64, i64) { (source[row], oldest[row]) });
        for of_source in owned.chunk_by(|one, other| source[*one] == source[*other]) {
            rows.clear();
            rows.extend(of_source.iter().map(|&row| Bucket {
                owner: owner[row],
                source: source[row],
                oldest: oldest[row],
                newest: newest[row],
                events: events[row],
                gains: gains.map_or(0.0, |gains: &[f64]| gains[row] + 0.0),
                losses: losses.map_or(0.0, |losses: &[f64]| losses[row] + 0.0),
                fractional: fractional.is_some_and(|fractional| fractional[row]),
            }));
            compact(&rows, rule, gains.is_some(), &mut merged);
        }
    }

    let columns = PyDict::new(buckets.py());
    set_column(&columns, "owner", &merged, |row| row.owner)?;
    set_column(&columns, "source", &merged, |row| row.source)?;
    set_column(&columns, "oldest", &merged, |row| row.oldest)?;
    set_column(&columns, "newest", &merged, |row| row.newest)?;
    set_column(&columns, "events", &merged, |row| row.events)?;
    if gains.is_some() {
        set_column(&columns, "gains", &merged, |row| row.gains)?;
        set_column(&columns, "losses", &merged, |row| row.losses)?;
        set_column(&columns, "fractional", &merged, |row| row.fractional)?;
    }
    Ok(columns)
}
