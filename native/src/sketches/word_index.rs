//! Numbering different words, by a hash table. The twin in `sketches/core/rows.py` sorts them.

use std::hash::{BuildHasher, RandomState};
use std::hint::select_unpredictable;

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arguments::{Array, Flat};
use super::hashing::scatter;

const FEWEST_SLOTS: usize = 1_024;
/// A table this sparse seldom probes twice, which costs more than its size does.
const SLOTS_PER_WORD: usize = 8;

/// Numbers words from 0, in order of appearance.
pub struct WordIndex {
    /// From 1. The first is the one being sought, so that an empty slot ends a search as well.
    words: Vec<u64>,
    /// Each is an index into `words`, and 0 if it is empty.
    slots: Vec<u32>,
    /// Keeps chosen words from colliding. No result depends on it.
    secret: u64,
}

impl WordIndex {
    pub fn new() -> Self {
        Self {
            words: vec![0],
            slots: vec![0; FEWEST_SLOTS],
            secret: RandomState::new().hash_one(0),
        }
    }

    pub fn clear(&mut self) {
        self.words.truncate(1);
        self.slots.fill(0);
    }

    pub fn len(&self) -> usize {
        self.words.len() - 1
    }

    /// There is no branch on whether the word is new, which is hard to predict.
    #[inline]
    pub fn number(&mut self, word: u64) -> usize {
        let (slot, next) = (self.slot(word), self.words.len());
        let held = self.slots[slot] as usize;
        let place = select_unpredictable(held == 0, next, held);
        self.slots[slot] = place as u32;
        self.words.push(word);
        self.words.truncate(next + usize::from(held == 0));
        if next * SLOTS_PER_WORD > self.slots.len() {
            self.grow();
        }
        place - 1
    }

    /// Quicker than `number` where few words are new.
    #[inline]
    fn number_of_likely(&mut self, word: u64) -> usize {
        let held = self.slots[self.home(word)] as usize;
        if held != 0 && self.words[held] == word {
            return held - 1;
        }
        self.number(word)
    }

    #[inline]
    fn home(&self, word: u64) -> usize {
        scatter(word ^ self.secret) & (self.slots.len() - 1)
    }

    /// Where the word is, or would go.
    #[inline]
    fn slot(&mut self, word: u64) -> usize {
        self.words[0] = word;
        let (mut slot, mask) = (self.home(word), self.slots.len() - 1);
        while self.words[self.slots[slot] as usize] != word {
            slot = (slot + 1) & mask;
        }
        slot
    }

    #[cold]
    fn grow(&mut self) {
        let factor = if self.slots.len() < 1 << 16 { 4 } else { 2 };
        self.slots = vec![0; self.slots.len() * factor];
        for place in 1..self.words.len() {
            let slot = self.slot(self.words[place]);
            self.slots[slot] = place as u32;
        }
    }
}

#[pyfunction]
pub fn index_groups<'py>(
    py: Python<'py>,
    groups: Flat<'py, u64>,
) -> (Array<'py, u64>, Array<'py, i64>) {
    let mut index = WordIndex::new();
    let numbers = groups
        .iter()
        .map(|group| index.number_of_likely(*group) as i64);
    let mut owners: Vec<i64> = numbers.collect();
    index.words.remove(0);
    let mut ascending: Vec<(u64, usize)> = index.words.iter().copied().zip(0..).collect();
    ascending.sort_unstable_by_key(|(group, _)| *group);
    let mut ranks = vec![0; ascending.len()];
    for (rank, (group, number)) in ascending.into_iter().enumerate() {
        (index.words[rank], ranks[number]) = (group, rank as i64);
    }
    for owner in &mut owners {
        *owner = ranks[*owner as usize];
    }
    (index.words.into_pyarray(py), owners.into_pyarray(py))
}
