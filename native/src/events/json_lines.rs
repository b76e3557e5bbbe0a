//! The lines of a file of JSON, when none of them needs a rule.

use memchr::{memchr_iter, memchr2_iter};
use pyo3::prelude::*;

use super::found::require;
use crate::byte_strings::{Builder, ByteStrings};

/// The lines without their endings, if each starts an object and none may have a second after it.
#[pyfunction]
pub fn object_lines(text: &[u8]) -> Option<ByteStrings> {
    for closing in memchr_iter(b'}', text) {
        let next = text[closing + 1..]
            .iter()
            .find(|byte| !b" \t".contains(byte))?;
        require(!b"{\xef".contains(next))?;
    }
    let (mut lines, mut start) = (Builder::with_capacity(0, text.len()), 0);
    for end in memchr2_iter(b'\n', b'\r', text) {
        if end >= start {
            require(text[start] == b'{')?;
            lines.push(Some(&text[start..end]));
            start = end + 1 + usize::from(text[end..].starts_with(b"\r\n"));
        }
    }
    (start == text.len()).then(|| lines.finish())
}
