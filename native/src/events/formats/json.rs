//! JSON. jiter walks each new layout, and reads every value that is not of the simplest kinds.

use jiter::{Jiter, NumberAny, NumberInt, Peek};

use super::layouts::{Layouts, Slot, Then};
use crate::events::cells::Cell;
use crate::events::found::{Found, ROOT, require, utf8};
use crate::padded::{Padded, below, equal};

/// This many digits always fit in 64 bits.
const MOST_DIGITS: usize = 18;

#[derive(Default)]
pub struct Json {
    layouts: Layouts,
    slots: Vec<Slot>,
}

impl Json {
    #[inline(always)]
    pub fn read(&mut self, record: Padded, found: &mut Found) -> Option<()> {
        let bytes = record.record();
        let read = |node, start| {
            simple_value(record, start, node, found)
                .or_else(|| other_value(&bytes[start..], node, found).map(|length| start + length))
        };
        if self.layouts.follow(record, read) {
            return Some(());
        }
        self.walk(bytes, found)
    }

    #[inline(never)]
    fn walk(&mut self, bytes: &[u8], found: &mut Found) -> Option<()> {
        found.clear();
        self.slots.clear();
        let mut parser = Jiter::new(bytes);
        self.object(&mut parser, ROOT, found)?;
        parser.finish().ok()?;
        self.layouts.learn(bytes, &self.slots);
        Some(())
    }

    fn object(&mut self, parser: &mut Jiter, node: usize, found: &mut Found) -> Option<()> {
        found.enter(node)?;
        let mut key = parser.next_object_bytes().ok()?;
        while let Some(written) = key {
            // A key comes as it is written, so one with an escape could be any key.
            require(!written.contains(&b'\\'))?;
            match (found.paths.child(node, written), parser.peek().ok()?) {
                (Some(child), Peek::Object) => self.object(parser, child, found)?,
                (child, _) => {
                    let start = parser.current_index();
                    value(parser, child, found)?;
                    let (span, then) = (start..parser.current_index(), Then::Value(child));
                    self.slots.push(Slot { span, then });
                }
            }
            key = parser.next_key_bytes().ok()?;
        }
        Some(())
    }
}

/// The end of a text without escapes, a short integer, a boolean or null.
#[inline(always)]
fn simple_value(
    record: Padded,
    start: usize,
    node: Option<usize>,
    found: &mut Found,
) -> Option<usize> {
    match (record.byte(start), node) {
        (b'"', None) => record.after(record.find_any(start + 1, b"\"\\"), b"\""),
        (b'"', Some(node)) => {
            let mut end = record.find(start + 1, |block| {
                below(block, b' ') | equal(block, b'"') | equal(block, b'\\')
            });
            if record.byte(end) != b'"' {
                end = record.find_any(end, b"\"\\");
                record.after(end, b"\"")?;
                utf8(record.span(start + 1, end))?;
            }
            found.head(node, record.with_padding(start + 1), end - start - 1)?;
            Some(end + 1)
        }
        (first @ ..=b'9', _) => {
            let digits = start + usize::from(first == b'-');
            let end = record.after_digits(digits);
            let count = end - digits;
            let is_integer = (record.byte(end) != b'.') & (record.byte(end) | 0x20 != b'e');
            require(
                is_integer
                    & (1..=MOST_DIGITS).contains(&count)
                    & ((count == 1) | (record.byte(digits) != b'0')),
            )?;
            if let Some(node) = node {
                let size = record.number(digits, end) as i64;
                found.set(
                    node,
                    Cell::Integer(if first == b'-' { -size } else { size }),
                )?;
            }
            Some(end)
        }
        (first, _) => {
            // Without a branch on which it is, since that cannot be predicted.
            let word = u64::from_le_bytes(record.at(start));
            let is = |literal: &[u8; 8], length: usize| {
                word << (64 - 8 * length) == u64::from_le_bytes(*literal) << (64 - 8 * length)
            };
            require(is(b"null    ", 4) | is(b"true    ", 4) | is(b"false   ", 5))?;
            if let Some(node) = node {
                found.set(
                    node,
                    if first == b'n' {
                        Cell::Missing
                    } else {
                        Cell::Boolean(first == b't')
                    },
                )?;
            }
            Some(start + 4 + usize::from(first == b'f'))
        }
    }
}

/// The length of the value that `bytes` starts with.
#[inline(never)]
fn other_value(bytes: &[u8], node: Option<usize>, found: &mut Found) -> Option<usize> {
    let mut parser = Jiter::new(bytes);
    value(&mut parser, node, found)?;
    Some(parser.current_index())
}

fn value(parser: &mut Jiter, node: Option<usize>, found: &mut Found) -> Option<()> {
    let next = parser.peek().ok()?;
    let Some(node) = node else {
        return match next {
            Peek::String => parser.known_bytes().map(drop).ok(),
            _ => parser.known_skip(next).ok(),
        };
    };
    let cell = match next {
        Peek::String => return found.text(node, parser.known_str().ok()?.as_bytes()),
        Peek::Null => parser.known_null().map(|()| Cell::Missing).ok()?,
        Peek::True | Peek::False => Cell::Boolean(parser.known_bool(next).ok()?),
        Peek::Object | Peek::Array => return None,
        _ => match parser.known_number(next).ok()? {
            NumberAny::Int(NumberInt::Int(number)) => Cell::Integer(number),
            NumberAny::Float(number) => number.is_finite().then_some(Cell::Float(number))?,
        },
    };
    found.set(node, cell)
}
