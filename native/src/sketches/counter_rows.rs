//! Misra-Gries counters in the arena of their table, where they are changed in place.

use std::mem::replace;
use std::ops::Range;

use numpy::PyReadwriteArray1;
use pyo3::prelude::*;

use super::arguments::{Rows, require};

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
pub struct Unnamed {
    pub slots: Vec<i64>,
    pub events: Vec<i64>,
}

/// Keeps the table's columns borrowed.
pub struct Arena<'py> {
    hash: PyReadwriteArray1<'py, u64>,
    seen: PyReadwriteArray1<'py, f64>,
    credit: PyReadwriteArray1<'py, f64>,
    tick: Option<PyReadwriteArray1<'py, i64>>,
    text: PyReadwriteArray1<'py, Py<PyAny>>,
    rows: usize,
    pub unnamed: Unnamed,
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
        })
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
        events: impl Iterator<Item = Counter>,
        new: &mut Vec<(usize, Counter)>,
    ) -> PyResult<()> {
        let held = &self.hash[..self.len];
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
        new.sort_unstable_by_key(|(_, one)| u128::from(one.hash) << 64 | one.entry as u128);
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
            for row in (place..end).rev() {
                let target = row + before + 1;
                self.hash[target] = self.hash[row];
                self.seen[target] = self.seen[row];
                self.credit[target] = self.credit[row];
                self.text.swap(target, row);
            }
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
        let mut texts: Vec<_> = texts.map(|text| replace(text, py.None())).collect();
        for (row, one) in counters.iter().enumerate() {
            self.write(row, *one, tick);
            match texts.get_mut(one.entry) {
                Some(text) => std::mem::swap(text, &mut self.text[row]),
                None => self.await_text(row, one.entry - stored),
            }
        }
        texts.into_iter().for_each(|text| text.drop_ref(py));
        Ok(())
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
