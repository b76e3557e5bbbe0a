//! The layouts of the records read so far: their keys and punctuation, without their values.
//!
//! Most records of a stream differ only in their values. One whose other bytes equal those of an
//! accepted record is well formed if its values are, so only those need the parser.

use std::ops::Range;

/// Layouts are given up once this many more records have had an unknown one than a known one.
/// Known layouts save 40% of the decoder's time, but cost 15% if every record has other keys.
const MOST_EXCESS_UNKNOWN: usize = 32;
/// Bounds the alternatives that a record is compared with.
const MOST_LEARNED: usize = 64;

/// What follows a run of keys and punctuation.
#[derive(Clone, Copy)]
pub enum Then {
    Skip,
    /// The value of this node.
    Keep(usize),
    End,
}

/// Where a value lies in a record.
pub struct Slot {
    pub span: Range<usize>,
    pub then: Then,
}

/// The step after this one is the next in the list. Layouts that begin alike share steps.
struct Step {
    literal: Box<[u8]>,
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
    /// `read` gets the rest of the record, and returns the length of the value that it starts with.
    pub fn follow(
        &mut self,
        record: &[u8],
        mut read: impl FnMut(Then, &[u8]) -> Option<usize>,
    ) -> bool {
        let (mut rest, mut at) = (record, 0);
        while let Some(step) = self.steps.get(at) {
            at = match (after(rest, &step.literal), step.then) {
                (Some([]), Then::End) => {
                    self.known += 1;
                    return true;
                }
                (Some(value), Then::Skip | Then::Keep(_)) => match read(step.then, value) {
                    Some(length) => {
                        rest = &value[length..];
                        at + 1
                    }
                    None => step.otherwise.unwrap_or(usize::MAX),
                },
                _ => step.otherwise.unwrap_or(usize::MAX),
            };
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
            if *step.literal == *literal {
                return at;
            }
            at = *step.otherwise.get_or_insert(fresh);
        }
        self.steps.push(Step {
            literal: literal.into(),
            then,
            otherwise: None,
        });
        fresh
    }
}

/// `strip_prefix` by words, since calling `memcmp` costs more than comparing a key.
fn after<'a>(bytes: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
    let (head, rest) = bytes.split_at_checked(prefix.len())?;
    let same = match prefix.last_chunk::<8>() {
        None => head.iter().eq(prefix),
        last => {
            let words = head.as_chunks::<8>().0.iter();
            head.last_chunk() == last && words.zip(prefix.as_chunks().0).all(|(a, b)| a == b)
        }
    };
    same.then_some(rest)
}
