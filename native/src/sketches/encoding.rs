//! Spans of a table's rows as MessagePack. The twin is in `sketches/core/spans.py`.

use std::io::Write;
use std::ops::Range;

use numpy::prelude::*;
use numpy::{PyArray1, PyUntypedArray};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use super::arguments::{Flat, bytes_of, require};

/// For each form of a type's header, from the shortest: the lengths that fit, and its first byte.
type Forms = [(usize, u8); 4];
const TEXT: Forms = [
    (1 << 5, 0xA0),
    (1 << 8, 0xD9),
    (1 << 16, 0xDA),
    (u32::MAX as usize, 0xDB),
];
const BINARY: Forms = [
    (0, 0),
    (1 << 8, 0xC4),
    (1 << 16, 0xC5),
    (u32::MAX as usize, 0xC6),
];
const LIST: Forms = [
    (1 << 4, 0x90),
    (0, 0),
    (1 << 16, 0xDC),
    (u32::MAX as usize, 0xDD),
];

#[inline]
fn write_header(out: &mut Vec<u8>, forms: &Forms, length: usize) -> Option<()> {
    let form = forms.iter().position(|(limit, _)| length < *limit)?;
    if form == 0 {
        out.push(forms[0].1 | length as u8);
    } else {
        out.push(forms[form].1);
        out.extend_from_slice(&(length as u32).to_be_bytes()[4 - (1 << (form - 1))..]);
    }
    Some(())
}

fn texts<'py>(
    py: Python<'py>,
    objects: &[Py<PyAny>],
    spans: &[Range<usize>],
) -> Option<Bound<'py, PyBytes>> {
    let (mut out, mut texts) = (Vec::new(), Vec::new());
    write_header(&mut out, &LIST, spans.iter().map(Range::len).sum())?;
    for span in spans {
        // The objects lie far apart, and a short loop over them overlaps its cache misses.
        for object in &objects[span.clone()] {
            texts.push(object.bind(py).cast_exact::<PyString>().ok()?);
        }
        for text in texts.drain(..) {
            let text = text.to_str().ok()?;
            write_header(&mut out, &TEXT, text.len())?;
            out.extend_from_slice(text.as_bytes());
        }
    }
    Some(PyBytes::new(py, &out))
}

fn binary<'py>(
    py: Python<'py>,
    bytes: &[u8],
    width: usize,
    spans: &[Range<usize>],
) -> Option<Bound<'py, PyBytes>> {
    let (mut header, size) = (
        Vec::new(),
        width * spans.iter().map(Range::len).sum::<usize>(),
    );
    write_header(&mut header, &BINARY, size)?;
    let fill = |mut out: &mut [u8]| {
        let parts = spans
            .iter()
            .map(|span| &bytes[span.start * width..span.end * width]);
        [&header[..]]
            .into_iter()
            .chain(parts)
            .try_for_each(|part| Ok(out.write_all(part)?))
    };
    PyBytes::new_with(py, header.len() + size, fill).ok()
}

/// None if an object is no plain text, or anything is too long: the twin then says so.
#[pyfunction]
pub fn encode_spans<'py>(
    py: Python<'py>,
    columns: Vec<Bound<'py, PyUntypedArray>>,
    starts: Flat<'py, i64>,
    lengths: Flat<'py, i64>,
) -> PyResult<Option<Vec<Bound<'py, PyBytes>>>> {
    let spans = starts
        .iter()
        .zip(lengths.iter())
        .filter(|(_, length)| **length > 0);
    let spans = spans
        .map(|(&start, &length)| start as usize..(start as usize).saturating_add(length as usize));
    let spans: Vec<Range<usize>> = spans.collect();
    let end = spans.iter().map(|span| span.end).max().unwrap_or(0);
    let encoded = columns.iter().map(|column| {
        let rows = column.shape().first().copied().unwrap_or(0);
        require(end <= rows, "a span lies outside the rows")?;
        if let Ok(objects) = column.cast::<PyArray1<Py<PyAny>>>() {
            return Ok(texts(py, objects.try_readonly()?.as_slice()?, &spans));
        }
        let bytes: Flat<u8> = bytes_of(column)?.extract()?;
        Ok(binary(py, &bytes, bytes.len() / rows.max(1), &spans))
    });
    encoded.collect()
}
