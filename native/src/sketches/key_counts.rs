//! Counting each owner's keys, by a hash table. The twin in `sketches/core/keyed_rows.py` sorts.

use std::hash::{BuildHasher, RandomState};

use numpy::prelude::*;
use numpy::{Element, PyArray1, PyUntypedArray};
use pyo3::prelude::*;

use super::arguments::{Array, Flat, require};
use super::hashing::scatter;

const BLOCK: usize = 128;
const SIGN: u64 = 1 << 63;

/// An owner's key, as a word of the same order, with its first row and its count.
#[derive(Clone, Copy, Default)]
struct Pair {
    word: u64,
    owner: u32,
    first: u32,
    count: i64,
}

type Counted<'py> = (Array<'py, i64>, Array<'py, i64>, Array<'py, bool>);

/// Returns each pair's first row and its count, and the owners that are past their limits.
///
/// A pair's counts are added up, unless only the `greatest` is wanted.
#[pyfunction]
pub fn count_keys<'py>(
    owners: Flat<'py, i64>,
    keys: &Bound<'py, PyUntypedArray>,
    counts: Option<Flat<'py, i64>>,
    limits: Flat<'py, i64>,
    greatest: bool,
) -> PyResult<Counted<'py>> {
    let (py, counts, mut room) = (keys.py(), (counts.as_deref(), greatest), limits.to_vec());
    let mut pairs = match (keys.dtype().kind(), keys.dtype().itemsize()) {
        (b'u', 8) => hashed(&owners, keys, counts, &mut room, |key: u64| key),
        (b'u', _) => hashed(&owners, keys, counts, &mut room, |key: u32| key.into()),
        (b'i', _) => hashed(&owners, keys, counts, &mut room, |key: i32| {
            key as u64 ^ SIGN
        }),
        _ => hashed(&owners, keys, counts, &mut room, |key: f64| {
            key.to_bits() ^ ((key.to_bits() as i64 >> 63) as u64 | SIGN)
        }),
    }?;
    pairs.retain(|pair| room[pair.owner as usize] >= 0);
    let pairs = ordered(&pairs, room.len());
    let firsts = PyArray1::from_iter(py, pairs.iter().map(|pair| pair.first.into()));
    let totals = PyArray1::from_iter(py, pairs.iter().map(|pair| pair.count));
    let crowded = PyArray1::from_iter(py, room.iter().map(|left| *left < 0));
    Ok((firsts, totals, crowded))
}

/// By owner and word. Each owner's range is cut into bins, which leaves few pairs to compare.
fn ordered(pairs: &[Pair], groups: usize) -> Vec<Pair> {
    let mut ranges = vec![(0usize, u64::MAX, 0); groups];
    for pair in pairs {
        let (count, least, greatest) = &mut ranges[pair.owner as usize];
        (*count, *least, *greatest) = (*count + 1, pair.word.min(*least), pair.word.max(*greatest));
    }
    let mut bins = 0;
    let scales = ranges.iter().map(|&(count, least, greatest)| {
        let (first, bits) = (bins, count.max(1).ilog2() + 2);
        bins += 1 << bits;
        let width = u64::BITS - greatest.saturating_sub(least).leading_zeros();
        (first, least, width.saturating_sub(bits))
    });
    let scales: Vec<(usize, u64, u32)> = scales.collect();
    let bin = |pair: &Pair| {
        let (first, least, shift) = scales[pair.owner as usize];
        first + ((pair.word - least) >> shift) as usize
    };
    let mut ends = vec![0u32; bins];
    pairs.iter().for_each(|pair| ends[bin(pair)] += 1);
    let (mut total, mut shared) = (0, Vec::new());
    for end in &mut ends {
        if *end > 1 {
            shared.push(total as usize..(total + *end) as usize);
        }
        total += *end;
        *end = total;
    }
    let mut ordered = pairs.to_vec();
    for pair in pairs {
        let end = &mut ends[bin(pair)];
        *end -= 1;
        ordered[*end as usize] = *pair;
    }
    for span in shared {
        ordered[span].sort_unstable_by_key(|pair| pair.word);
    }
    ordered
}

/// The different pairs. Each takes one of its owner's `room`, whose rows are skipped below zero.
fn hashed<T: Element + Copy>(
    owners: &[i64],
    keys: &Bound<'_, PyUntypedArray>,
    (counts, greatest): (Option<&[i64]>, bool),
    room: &mut [i64],
    word_of: impl Fn(T) -> u64,
) -> PyResult<Vec<Pair>> {
    let (keys, rows): (Flat<T>, _) = (keys.extract()?, owners.len());
    let paired = keys.len() == rows && counts.is_none_or(|counts| counts.len() == rows);
    let numbered = rows.max(room.len()) < u32::MAX as usize;
    require(paired && numbered, "each key needs an owner and a count")?;
    // Keeps chosen keys from colliding. No result depends on it.
    let secret = RandomState::new().hash_one(0);
    // Each slot is an index into `pairs`, and 0 if it is empty.
    let mut slots = vec![0u32; (2 * rows).next_power_of_two()];
    let (mut pairs, mask) = (vec![Pair::default()], slots.len() - 1);
    let (keys, mut wanted) = (&*keys, [0; BLOCK]);
    for (block, theirs) in owners.chunks(BLOCK).enumerate() {
        // Which rows are skipped is hard to predict, so there is no branch on it.
        let mut taken = 0;
        for (row, &owner) in (block * BLOCK..).zip(theirs) {
            require((owner as usize) < room.len(), "an owner is out of range")?;
            wanted[taken] = row;
            taken += usize::from(room[owner as usize] >= 0);
        }
        for &row in &wanted[..taken] {
            let (owner, first) = (owners[row] as u32, row as u32);
            let (word, count) = (word_of(keys[row]), counts.map_or(1, |counts| counts[row]));
            let salted = word ^ secret.wrapping_mul(u64::from(owner) + 1);
            let mut slot = scatter(salted) & mask;
            loop {
                let place = slots[slot] as usize;
                if place == 0 {
                    slots[slot] = pairs.len() as u32;
                    room[owner as usize] -= 1;
                    pairs.push(Pair {
                        word,
                        owner,
                        first,
                        count,
                    });
                    break;
                }
                let pair = &mut pairs[place];
                if (pair.word, pair.owner) == (word, owner) {
                    let sum = pair.count.wrapping_add(count);
                    pair.count = if greatest { pair.count.max(count) } else { sum };
                    break;
                }
                slot = (slot + 1) & mask;
            }
        }
    }
    pairs.swap_remove(0);
    Ok(pairs)
}
