//! A record's headers as one byte string, which is absent if it has none.
//!
//! Each header is its name and then its value, and each of those is a native 32-bit length and the
//! bytes. A length of -1 is a null value.

use pyo3::prelude::*;
use pyo3::pybacked::{PyBackedBytes, PyBackedStr};
use pyo3::types::PyByteArray;

use crate::byte_strings::{Builder, ByteStrings};

pub type Header<'a> = (&'a [u8], Option<&'a [u8]>);

pub fn write(packed: &mut Vec<u8>, (name, value): Header<'_>) {
    for part in [Some(name), value] {
        let length = part.map_or(-1, |bytes| bytes.len() as i32);
        packed.extend_from_slice(&length.to_ne_bytes());
        packed.extend_from_slice(part.unwrap_or_default());
    }
}

/// The headers that are left in a byte string.
pub struct Headers<'a>(&'a [u8]);

impl<'a> Headers<'a> {
    pub fn of(packed: Option<&'a [u8]>) -> Self {
        Self(packed.unwrap_or_default())
    }

    fn part(&mut self) -> Option<Option<&'a [u8]>> {
        let length = i32::from_ne_bytes(self.0.split_off(..4)?.try_into().ok()?);
        match usize::try_from(length) {
            Ok(length) => self.0.split_off(..length).map(Some),
            Err(_) => Some(None),
        }
    }
}

impl<'a> Iterator for Headers<'a> {
    type Item = Header<'a>;

    fn next(&mut self) -> Option<Self::Item> {
        Some((self.part()??, self.part()?))
    }
}

#[pyfunction]
pub fn pack_headers(lists: &Bound<'_, PyAny>) -> PyResult<ByteStrings> {
    let mut packed = Builder::default();
    for list in lists.try_iter()? {
        let list: Option<Vec<(PyBackedStr, Option<PyBackedBytes>)>> = list?.extract()?;
        match list.filter(|list| !list.is_empty()) {
            None => packed.push(None),
            Some(list) => packed.push_with(|bytes| {
                for (name, value) in &list {
                    write(bytes, (name.as_bytes(), value.as_deref()));
                }
            }),
        }
    }
    Ok(packed.finish())
}

type Unpacked<'a> = Vec<(&'a str, Option<&'a [u8]>)>;

#[pyfunction]
pub fn unpack_headers(packed: &ByteStrings) -> Vec<Option<Unpacked<'_>>> {
    let readable = |(name, value)| Some((str::from_utf8(name).ok()?, value));
    let unpack = |bytes| Headers(bytes).filter_map(readable).collect();
    packed.iter().map(|bytes| bytes.map(unpack)).collect()
}

/// Each record's last header of this name. `None` if no record has a value for it.
#[pyfunction]
pub fn header_values(packed: &ByteStrings, name: &str) -> Option<ByteStrings> {
    let named = |bytes| Headers::of(bytes).filter(|(found, _)| *found == name.as_bytes());
    let mut values = Builder::with_capacity(packed.len(), 0);
    for bytes in packed.iter() {
        values.push(named(bytes).last().and_then(|(_, value)| value));
    }
    Some(values.finish()).filter(|values| values.iter().any(|one| one.is_some()))
}

/// The headers before each record's last, and the value of that one in `width` bytes.
/// Those are zeros unless it has this name, and are cut or filled with zeros otherwise.
#[pyfunction]
pub fn split_last_header<'py>(
    py: Python<'py>,
    packed: &ByteStrings,
    name: &str,
    width: usize,
) -> (ByteStrings, Bound<'py, PyByteArray>) {
    let mut earlier = Builder::with_capacity(packed.len(), 0);
    let mut values = vec![0; packed.len() * width];
    for (row, bytes) in packed.iter().enumerate() {
        let bytes = bytes.unwrap_or_default();
        let (mut rest, mut last, mut last_at, mut at) = (Headers(bytes), None, 0, 0);
        while let Some(header) = rest.next() {
            (last, last_at, at) = (Some(header), at, bytes.len() - rest.0.len());
        }
        earlier.push((last_at > 0).then(|| &bytes[..last_at]));
        if let Some((_, Some(value))) = last.filter(|(found, _)| *found == name.as_bytes()) {
            let length = value.len().min(width);
            values[row * width..][..length].copy_from_slice(&value[..length]);
        }
    }
    (earlier.finish(), PyByteArray::new(py, &values))
}
