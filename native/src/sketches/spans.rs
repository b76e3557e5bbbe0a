//! Searching and moving spans of a table's rows. The twins are in `sketches/core/spans.py`.

use numpy::prelude::*;
use numpy::{Element, IntoPyArray, PyArray1, PyArrayDyn, PyUntypedArray};
use pyo3::prelude::*;

use super::arguments::{Array, Flat, require};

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

/// Objects change places with those that they displace, so that no reference count is touched.
#[pyfunction]
pub fn move_spans(
    columns: Vec<Bound<'_, PyUntypedArray>>,
    sources: Flat<'_, i64>,
    targets: Flat<'_, i64>,
    lengths: Flat<'_, i64>,
) -> PyResult<()> {
    let paired = sources.len() == lengths.len() && targets.len() == lengths.len();
    let rows = columns.iter().map(|column| column.shape().first());
    let rows = rows.min().flatten().copied().unwrap_or(0);
    let moves = sources.iter().zip(targets.iter()).zip(lengths.iter());
    let moves = moves.map(|((&from, &to), &length)| (from as usize, to as usize, length as usize));
    let mut ends = moves.clone().map(|(a, b, n)| a.max(b).saturating_add(n));
    let inside = ends.all(|end| end <= rows);
    require(paired && inside, "a span lies outside the rows")?;
    for column in columns.iter().filter(|column| !column.is_empty()) {
        if let Ok(objects) = column.cast::<PyArray1<Py<PyAny>>>() {
            let mut objects = objects.try_readwrite()?;
            let objects = objects.as_slice_mut()?;
            for (from, to, length) in moves.clone() {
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
        } else {
            let view = column.call_method1("view", ("u1",))?;
            let mut bytes = view.cast::<PyArrayDyn<u8>>()?.try_readwrite()?;
            let bytes = bytes.as_slice_mut()?;
            let width = bytes.len() / column.shape()[0];
            for (from, to, length) in moves.clone() {
                bytes.copy_within(from * width..(from + length) * width, to * width);
            }
        }
    }
    Ok(())
}
