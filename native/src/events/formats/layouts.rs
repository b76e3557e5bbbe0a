//! The layouts of the records read so far: their keys and punctuation, without their values.
//!
//! Most records of a stream differ only in their values. One whose other bytes equal those of an
//! accepted record is well formed if its values are, so only those need the parser.

use std::ops::Range;

use wide::CmpEq;

use crate::padded::{Block, Padded, block};

/// Layouts are given up once this many more records have had an unknown one than a known one.
/// Known layouts save most of the decoder's time, but only cost if every record has other keys.
const MOST_EXCESS_UNKNOWN: usize = 32;
/// Bounds the alternatives that a record is compared with.
const MOST_LEARNED: usize = 64;

/// What follows a run of keys and punctuation.
#[derive(Clone, Copy)]
pub enum Then {
    /// A value, and its node if it is in use.
    Value(Option<usize>),
    End,
}

/// Where a value lies in a record.
pub struct Slot {
    pub span: Range<usize>,
    pub then: Then,
}

/// The step after this one is the next in the list. Layouts that begin alike share steps.
struct Step {
    literal: Literal,
    then: Then,
    /// The step to try if the literal is not there.
    otherwise: Option<usize>,
}

#[derive(Default)]
pub struct Layouts {
    steps: Vec<Step>,
    known: usize,
    unknown: usize,
}

impl Layouts {
    /// Whether the record has a known layout and `read` accepts each of its values.
    /// `read` gets a value's node and its start, and returns its end.
    #[inline(always)]
    pub fn follow(
        &mut self,
        record: Padded,
        mut read: impl FnMut(Option<usize>, usize) -> Option<usize>,
    ) -> bool {
        let (mut position, mut at) = (0, 0);
        while let Some(step) = self.steps.get(at) {
            let start = position + step.literal.bytes.len();
            if step.literal.is_at(record, position) {
                match step.then {
                    Then::End if start == record.len() => {
                        self.known += 1;
                        return true;
                    }
                    Then::End => {}
                    Then::Value(node) => {
                        if let Some(end) = read(node, start) {
                            (position, at) = (end, at + 1);
                            continue;
                        }
                    }
                }
            }
            at = step.otherwise.unwrap_or(usize::MAX);
        }
        false
    }

    /// Take note of an accepted record, whose values lie in `slots`.
    pub fn learn(&mut self, record: &[u8], slots: &[Slot]) {
        self.unknown += 1;
        if self.unknown > self.known + MOST_EXCESS_UNKNOWN {
            self.steps.clear();
            self.known = 0;
            return;
        }
        if self.unknown > MOST_LEARNED {
            return;
        }
        let end = Slot {
            span: record.len()..record.len(),
            then: Then::End,
        };
        let (mut from, mut at) = (0, 0);
        for slot in slots.iter().chain([&end]) {
            at = self.step_for(at, &record[from..slot.span.start], slot.then) + 1;
            from = slot.span.end;
        }
    }

    /// The step with this literal among `at` and its alternatives. It is added if there is none.
    fn step_for(&mut self, mut at: usize, literal: &[u8], then: Then) -> usize {
        let fresh = self.steps.len();
        while at < fresh {
            let step = &mut self.steps[at];
            if *step.literal.bytes == *literal {
                return at;
            }
            at = *step.otherwise.get_or_insert(fresh);
        }
        self.steps.push(Step {
            literal: Literal::new(literal),
            then,
            otherwise: None,
        });
        fresh
    }
}

/// Bytes whose first 32 are compared at once, since calling `memcmp` costs more than a key does.
/// They have no zero, and so do not match a record's padding.
struct Literal {
    bytes: Box<[u8]>,
    head: [Block; 2],
    /// A bit for each byte of the head that is past the end.
    unused: u32,
}

impl Literal {
    fn new(bytes: &[u8]) -> Self {
        let half = |start| {
            block(std::array::from_fn(|at| {
                *bytes.get(start + at).unwrap_or(&0)
            }))
        };
        Self {
            bytes: bytes.into(),
            head: [half(0), half(16)],
            unused: (u64::MAX << bytes.len().min(32)) as u32,
        }
    }

    #[inline(always)]
    fn is_at(&self, record: Padded, position: usize) -> bool {
        let there: [Block; 2] = bytemuck::cast(record.at::<32>(position));
        let same = |half: usize| there[half].cmp_eq(self.head[half]).move_mask() as u32;
        same(1) << 16 | same(0) | self.unused == u32::MAX
            && (self.unused != 0 || self.is_all_at(record, position))
    }

    #[cold]
    #[inline(never)]
    fn is_all_at(&self, record: Padded, position: usize) -> bool {
        record.record()[position..].starts_with(&self.bytes)
    }
}
