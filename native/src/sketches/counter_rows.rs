//! Misra-Gries counters in the arena of their table, where they are changed in place.

use std::hint::black_box;
use std::mem::{replace, swap};
use std::ops::Range;

use numpy::PyReadwriteArray1;
use pyo3::prelude::*;

use super::arguments::{Rows, require};
use super::hash_order::sort_by_hash;

/// In the processor's cache.
const ROWS_A_LINE: usize = 8;
/// For each event: reading so many rows in order costs less than the cache misses of its search.
const ROWS_READ_AHEAD: usize = 128;

/// A stored counter or an event. `entry` numbers a group's rows and then the batch's events.
#[derive(Clone, Copy)]
pub struct Counter {
    pub hash: u64,
    pub seen: f64,
    pub credit: f64,
    pub entry: usize,
}

/// The rows that are still without a text, and the events that have it.
#[derive(Default)]
struct Unnamed {
    slots: Vec<i64>,
    events: Vec<i64>,
}

/// Keeps the table's columns borrowed.
pub struct Arena<'py> {
    hash: PyReadwriteArray1<'py, u64>,
    seen: PyReadwriteArray1<'py, f64>,
    credit: PyReadwriteArray1<'py, f64>,
    tick: Option<PyReadwriteArray1<'py, i64>>,
    text: PyReadwriteArray1<'py, Py<PyAny>>,
    rows: usize,
    unnamed: Unnamed,
    unused: Vec<Py<PyAny>>,
}

impl<'py> Arena<'py> {
    pub fn new(columns: &Rows<'_, 'py>, has_ticks: bool) -> PyResult<Self> {
        Ok(Self {
            hash: columns.writable("hash")?,
            seen: columns.writable("seen")?,
            credit: columns.writable("credit")?,
            tick: has_ticks.then(|| columns.writable("tick")).transpose()?,
            text: columns.writable("text")?,
            rows: columns.len,
            unnamed: Unnamed::default(),
            unused: Vec::new(),
        })
    }

    /// The slots that lack a text, and the events that have those.
    ///
    /// Unused texts are freed only now, so that the next ones find their memory in the cache.
    pub fn finish(self, py: Python<'_>) -> (Vec<i64>, Vec<i64>) {
        self.unused.into_iter().for_each(|text| text.drop_ref(py));
        (self.unnamed.slots, self.unnamed.events)
    }

    /// The group whose `len` rows begin this room.
    pub fn group(&mut self, room: Range<usize>, len: usize) -> PyResult<Group<'_>> {
        let inside = room.start <= room.end && room.end <= self.rows && len <= room.len();
        require(inside, "a span lies outside the rows")?;
        Ok(Group {
            hash: &mut self.hash.as_slice_mut()?[room.clone()],
            seen: &mut self.seen.as_slice_mut()?[room.clone()],
            credit: &mut self.credit.as_slice_mut()?[room.clone()],
            tick: match &mut self.tick {
                Some(tick) => &mut tick.as_slice_mut()?[room.clone()],
                None => &mut [],
            },
            text: &mut self.text.as_slice_mut()?[room.clone()],
            start: room.start,
            len,
            unnamed: &mut self.unnamed,
            unused: &mut self.unused,
        })
    }
}

/// One group's room in each column.
pub struct Group<'a> {
    hash: &'a mut [u64],
    seen: &'a mut [f64],
    credit: &'a mut [f64],
    /// Empty without decay.
    tick: &'a mut [i64],
    text: &'a mut [Py<PyAny>],
    start: usize,
    pub len: usize,
    unnamed: &'a mut Unnamed,
    unused: &'a mut Vec<Py<PyAny>>,
}

impl Group<'_> {
    /// Each with its tick.
    pub fn counters(&self) -> impl Iterator<Item = (Counter, i64)> + Clone {
        (0..self.len).map(|entry| {
            let counter = Counter {
                hash: self.hash[entry],
                seen: self.seen[entry],
                credit: self.credit[entry],
                entry,
            };
            (counter, self.tick.get(entry).copied().unwrap_or(0))
        })
    }

    /// Counts events into rows that ascend by hash, as they then still do. `new` is scratch.
    pub fn count(
        &mut self,
        events: impl ExactSizeIterator<Item = Counter>,
        new: &mut Vec<(usize, Counter)>,
    ) -> PyResult<()> {
        let held = &self.hash[..self.len];
        if held.len() <= ROWS_READ_AHEAD * events.len() {
            let firsts = held.iter().zip(&*self.seen).step_by(ROWS_A_LINE);
            black_box(firsts.fold(0, |bits, (hash, seen)| bits ^ hash ^ seen.to_bits()));
        }
        // No search waits for a branch on the last one, so that their cache misses overlap.
        new.clear();
        new.extend(events.map(|one| (held.partition_point(|hash| *hash < one.hash), one)));
        new.retain_mut(|(place, one)| {
            let found = held.get(*place) == Some(&one.hash);
            if found {
                self.seen[*place] += one.seen;
            }
            one.seen += 0.0;
            !found
        });
        sort_by_hash(new, |(_, one)| one.hash);
        new.dedup_by(|(_, later), (_, first)| {
            let same = later.hash == first.hash;
            if same {
                first.seen += later.seen;
            }
            same
        });
        let (stored, mut end) = (self.len, self.len);
        self.resize(stored + new.len())?;
        for (before, &(place, one)) in new.iter().enumerate().rev() {
            self.shift(place..end, before + 1);
            end = end.min(place);
            self.write(end + before, one, 0);
            self.await_text(end + before, one.entry - stored);
        }
        Ok(())
    }

    /// Puts events after the rows. Their entries follow so many `stored` ones.
    pub fn append(
        &mut self,
        events: impl Iterator<Item = (Counter, i64)>,
        stored: usize,
    ) -> PyResult<()> {
        for (one, tick) in events {
            self.resize(self.len + 1)?;
            self.write(self.len - 1, one, tick);
            self.await_text(self.len - 1, one.entry - stored);
        }
        Ok(())
    }

    /// Makes these counters the rows, and lets go of the texts of the others.
    pub fn replace(&mut self, py: Python<'_>, counters: &[Counter], tick: i64) -> PyResult<()> {
        let stored = self.len;
        self.resize(counters.len())?;
        let texts = self.text[..stored].iter_mut();
        let first = self.unused.len();
        self.unused
            .extend(texts.map(|text| replace(text, py.None())));
        for (row, one) in counters.iter().enumerate() {
            self.write(row, *one, tick);
            match self.unused.get_mut(first + one.entry) {
                Some(text) => swap(text, &mut self.text[row]),
                None => self.await_text(row, one.entry - stored),
            }
        }
        Ok(())
    }

    /// Texts change places with those that they displace, so that no reference count is touched.
    #[inline]
    fn shift(&mut self, rows: Range<usize>, by: usize) {
        if rows.len() > by.max(ROWS_A_LINE) {
            self.hash.copy_within(rows.clone(), rows.start + by);
            self.seen.copy_within(rows.clone(), rows.start + by);
            self.credit.copy_within(rows.clone(), rows.start + by);
            return self.text[rows.start..rows.end + by].rotate_right(by);
        }
        for row in rows.rev() {
            self.hash[row + by] = self.hash[row];
            self.seen[row + by] = self.seen[row];
            self.credit[row + by] = self.credit[row];
            self.text.swap(row + by, row);
        }
    }

    #[inline]
    fn resize(&mut self, len: usize) -> PyResult<()> {
        require(len <= self.hash.len(), "a group has outgrown its room")?;
        self.len = len;
        Ok(())
    }

    #[inline]
    fn write(&mut self, row: usize, one: Counter, tick: i64) {
        (self.hash[row], self.seen[row], self.credit[row]) = (one.hash, one.seen, one.credit);
        if let Some(held) = self.tick.get_mut(row) {
            *held = tick;
        }
    }

    #[inline]
    fn await_text(&mut self, row: usize, event: usize) {
        self.unnamed.slots.push((self.start + row) as i64);
        self.unnamed.events.push(event as i64);
    }
}
