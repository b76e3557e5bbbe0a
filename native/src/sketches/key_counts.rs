//! Counting each owner's keys, by a hash table. The twin in `sketches/core/keyed_rows.py` sorts.

use std::hash::{BuildHasher, RandomState};

use numpy::prelude::*;
use numpy::{Element, IntoPyArray, PyArray1, PyUntypedArray};
use pyo3::prelude::*;

use super::arguments::{Array, Flat, require};
use super::hashing::scatter;
use super::owners::ByOwner;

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
#[pyfunction]
pub fn count_keys<'py>(
    owners: Flat<'py, i64>,
    keys: &Bound<'py, PyUntypedArray>,
    counts: Option<Flat<'py, i64>>,
    limits: Flat<'py, i64>,
) -> PyResult<Counted<'py>> {
    let (py, counts, mut room) = (keys.py(), counts.as_deref(), limits.to_vec());
    let pairs = match keys.dtype().kind() {
        b'u' => hashed(&owners, keys, counts, &mut room, |key: u64| key),
        b'i' => hashed(&owners, keys, counts, &mut room, |key: i32| {
            key as u64 ^ SIGN
        }),
        _ => hashed(&owners, keys, counts, &mut room, |key: f64| {
            key.to_bits() ^ ((key.to_bits() as i64 >> 63) as u64 | SIGN)
        }),
    }?;
    let theirs: Vec<i64> = pairs.iter().map(|pair| pair.owner.into()).collect();
    let (mut firsts, mut totals, mut ordered) = (Vec::new(), Vec::new(), Vec::new());
    let mut by_owner = ByOwner::new(&theirs, room.len().max(1))?;
    for owner in (0..room.len()).filter(|owner| room[*owner] >= 0) {
        ordered.clear();
        ordered.extend(by_owner.of(owner).iter().map(|&at| (pairs[at].word, at)));
        ordered.sort_unstable_by_key(|(word, _)| *word);
        firsts.extend(ordered.iter().map(|&(_, at)| i64::from(pairs[at].first)));
        totals.extend(ordered.iter().map(|&(_, at)| pairs[at].count));
    }
    let crowded = PyArray1::from_iter(py, room.iter().map(|left| *left < 0));
    Ok((firsts.into_pyarray(py), totals.into_pyarray(py), crowded))
}

/// The different pairs. Each takes one of its owner's `room`, whose rows are skipped below zero.
fn hashed<T: Element + Copy>(
    owners: &[i64],
    keys: &Bound<'_, PyUntypedArray>,
    counts: Option<&[i64]>,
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
                    pair.count = pair.count.wrapping_add(count);
                    break;
                }
                slot = (slot + 1) & mask;
            }
        }
    }
    pairs.swap_remove(0);
    Ok(pairs)
}
