//! Lines of `key=value` that start with a pair, and so have no prefix.

use crate::events::cells::Cell;
use crate::events::found::{Found, ROOT, require, utf8};
use crate::padded::Padded;

#[inline]
pub fn read(record: Padded, buffer: &mut Vec<u8>, found: &mut Found) -> Option<()> {
    let line = record.trimmed(buffer);
    let record = utf8(line.record())?;
    let is_usual = |byte: &u8| byte.is_ascii_alphanumeric() || b"_.@-".contains(byte);
    require(*record.iter().find(|byte| !is_usual(byte))? == b'=')?;
    let mut start = 0;
    loop {
        let end = pair(line, start, found)?;
        if end == line.len() {
            return Some(());
        }
        start = line.after(end, b" ")?;
        while line.byte(start) == b' ' {
            start += 1;
        }
    }
}

/// The end of the pair, or of the key that stands alone.
#[inline]
fn pair(line: Padded, start: usize, found: &mut Found) -> Option<usize> {
    let key_end = line.find_any(start, b" =\"");
    require(key_end > start)?;
    let node = found.paths.child(ROOT, line.span(start, key_end));
    let Some(value) = line.after(key_end, b"=") else {
        return node
            .map_or(Some(()), |node| found.set(node, Cell::Boolean(true)))
            .and(Some(key_end));
    };
    if let Some(inside) = line.after(value, b"\"") {
        let end = line.closing_quote(inside)?;
        if let Some(node) = node {
            found.write(node, |texts| unescape(line.span(inside, end), texts))?;
        }
        return Some(end + 1);
    }
    let end = line.find_any(value, b" \"");
    match node {
        Some(node) if end == value => found.set(node, Cell::Missing)?,
        Some(node) => found.head(node, line.with_padding(value), end - value)?,
        None => {}
    }
    Some(end)
}

fn unescape(mut text: &[u8], texts: &mut Vec<u8>) -> Option<()> {
    while let Some(backslash) = memchr::memchr(b'\\', text) {
        texts.extend_from_slice(&text[..backslash]);
        texts.push(match text[backslash + 1] {
            b'n' => b'\n',
            b'r' => b'\r',
            b't' => b'\t',
            same @ (b'"' | b'\\' | b'/') => same,
            _ => return None,
        });
        text = &text[backslash + 2..];
    }
    texts.extend_from_slice(text);
    Some(())
}
