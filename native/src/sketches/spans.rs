//! Searching and moving spans of a table's rows. The twins are in `sketches/core/spans.py`.

use numpy::prelude::*;
use numpy::{Element, IntoPyArray, PyArray1, PyUntypedArray};
use pyo3::prelude::*;

use super::arguments::{Array, Flat, bytes_of, require};

/// Searches that go in step, so that their cache misses overlap.
const LANES: usize = 16;

type Found<'py> = (Array<'py, i64>, Array<'py, bool>);

#[pyfunction]
pub fn bisect_spans<'py>(
    keys: &Bound<'py, PyUntypedArray>,
    starts: Flat<'py, i64>,
    ends: Flat<'py, i64>,
    wanted: &Bound<'py, PyUntypedArray>,
) -> PyResult<Found<'py>> {
    let search = match (keys.dtype().kind(), keys.dtype().itemsize()) {
        (b'u', 8) => bisect::<u64>,
        (b'u', _) => bisect::<u32>,
        (b'i', 8) => bisect::<i64>,
        (b'i', _) => bisect::<i32>,
        _ => bisect::<f64>,
    };
    search(keys, &starts, &ends, wanted)
}

fn bisect<'py, T: Element + PartialOrd>(
    keys: &Bound<'py, PyUntypedArray>,
    starts: &[i64],
    ends: &[i64],
    wanted: &Bound<'py, PyUntypedArray>,
) -> PyResult<Found<'py>> {
    let py = keys.py();
    let (keys, wanted): (Flat<T>, Flat<T>) = (keys.extract()?, wanted.extract()?);
    let (keys, wanted) = (&*keys, &*wanted);
    let paired = starts.len() == wanted.len() && ends.len() == wanted.len();
    let mut spans = starts.iter().zip(ends);
    let inside = spans.all(|(&start, &end)| 0 <= start && start <= end && end <= keys.len() as i64);
    require(paired && inside, "each key needs a span of the rows")?;
    let mut lows = starts.to_vec();
    let lanes = lows.chunks_mut(LANES).zip(ends.chunks(LANES));
    for ((lows, ends), wanted) in lanes.zip(wanted.chunks(LANES)) {
        let lengths = lows.iter().zip(ends).map(|(low, end)| end - low);
        let powers = i64::BITS - lengths.fold(0, i64::max).leading_zeros();
        for power in (0..powers).rev() {
            for ((low, end), key) in lows.iter_mut().zip(ends).zip(wanted) {
                let probe = *low + (1 << power) - 1;
                let below = keys[probe.min(end - 1).max(0) as usize] < *key;
                *low += i64::from((probe < *end) & below) << power;
            }
        }
    }
    let outcomes = lows.iter().zip(ends).zip(wanted);
    let found = outcomes.map(|((low, end), key)| low < end && keys[*low as usize] == *key);
    let found = PyArray1::from_iter(py, found);
    Ok((lows.into_pyarray(py), found))
}

type Column<'py> = Bound<'py, PyUntypedArray>;

/// From a row, to a row, and how many.
type Move = (usize, usize, usize);

/// Each pair is a column and the one that its rows go to, which may be itself.
#[pyfunction]
pub fn move_spans(
    pairs: Vec<(Column<'_>, Column<'_>)>,
    sources: Flat<'_, i64>,
    targets: Flat<'_, i64>,
    lengths: Flat<'_, i64>,
) -> PyResult<()> {
    let paired = sources.len() == lengths.len() && targets.len() == lengths.len();
    let moves = sources.iter().zip(targets.iter()).zip(lengths.iter());
    let moves = moves.map(|((&from, &to), &length)| (from as usize, to as usize, length as usize));
    let moves: Vec<Move> = moves.filter(|(_, _, length)| *length > 0).collect();
    let (read, written) = moves
        .iter()
        .fold((0, 0), |(read, written), &(from, to, length)| {
            (
                from.saturating_add(length).max(read),
                to.saturating_add(length).max(written),
            )
        });
    let rows = |column: &Column| column.shape().first().copied().unwrap_or(0);
    let inside = pairs
        .iter()
        .all(|(old, new)| read <= rows(old) && written <= rows(new));
    require(paired && inside, "a span lies outside the rows")?;
    for (old, new) in pairs.iter().filter(|_| !moves.is_empty()) {
        if new.is_instance_of::<PyArray1<Py<PyAny>>>() {
            move_objects(old, new, &moves)?;
        } else {
            move_bytes(old, new, &moves)?;
        }
    }
    Ok(())
}

/// They change places with those that they displace, so that no reference count is touched.
fn move_objects(old: &Column, new: &Column, moves: &[Move]) -> PyResult<()> {
    let mut objects = new.cast::<PyArray1<Py<PyAny>>>()?.try_readwrite()?;
    let objects = objects.as_slice_mut()?;
    if !old.is(new) {
        let mut others = old.cast::<PyArray1<Py<PyAny>>>()?.try_readwrite()?;
        let others = others.as_slice_mut()?;
        for &(from, to, length) in moves {
            objects[to..to + length].swap_with_slice(&mut others[from..from + length]);
        }
        return Ok(());
    }
    for &(from, to, length) in moves {
        let (first, distance) = (from.min(to), from.abs_diff(to));
        let both = &mut objects[first..first + distance + length];
        if distance >= length {
            let (lower, upper) = both.split_at_mut(distance);
            lower[..length].swap_with_slice(upper);
        } else if from < to {
            both.rotate_right(distance);
        } else {
            both.rotate_left(distance);
        }
    }
    Ok(())
}

fn move_bytes(old: &Column, new: &Column, moves: &[Move]) -> PyResult<()> {
    let (mut bytes, rows) = (bytes_of(new)?.try_readwrite()?, new.shape()[0]);
    let bytes = bytes.as_slice_mut()?;
    let width = bytes.len() / rows;
    let moves = moves
        .iter()
        .map(|(from, to, length)| (from * width, to * width, length * width));
    if old.is(new) {
        moves.for_each(|(from, to, length)| bytes.copy_within(from..from + length, to));
        return Ok(());
    }
    let others = bytes_of(old)?.try_readonly()?;
    let others = others.as_slice()?;
    require(
        others.len() == width * old.shape()[0],
        "the columns differ in width",
    )?;
    moves.for_each(|(from, to, n)| bytes[to..to + n].copy_from_slice(&others[from..from + n]));
    Ok(())
}
