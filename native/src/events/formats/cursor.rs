//! What is left of a binary record. Padding follows it, so that numbers and short texts are read
//! without a branch on their lengths, which cannot be predicted.

use crate::events::found::{Found, require, utf8};
use crate::padded::{PADDING, Padded, block};

#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    padded: &'a [u8],
}

impl Default for Cursor<'_> {
    fn default() -> Self {
        Self {
            padded: &[0; PADDING],
        }
    }
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    pub fn new(record: Padded<'a>) -> Self {
        let padded = record.with_padding(0);
        Self { padded }
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.padded.len() - PADDING
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        &self.padded[..self.len()]
    }

    /// Splits off its first bytes.
    #[inline(always)]
    pub fn take(&mut self, count: usize) -> Option<Self> {
        require(count <= self.len())?;
        let padded = &self.padded[..count + PADDING];
        self.padded = &self.padded[count..];
        Some(Self { padded })
    }

    #[inline(always)]
    pub fn fixed<const SIZE: usize>(&mut self) -> Option<[u8; SIZE]> {
        self.take(SIZE)?.bytes().try_into().ok()
    }

    #[inline(always)]
    pub fn varint(&mut self) -> Option<u64> {
        let word = u64::from_le_bytes(*self.padded.first_chunk()?);
        let ends = !word & 0x8080_8080_8080_8080;
        if ends == 0 {
            let mut rest = self.bytes();
            let number = prost::encoding::decode_varint(&mut rest).ok()?;
            return self.take(self.len() - rest.len()).and(Some(number));
        }
        self.take(ends.trailing_zeros() as usize / 8 + 1)?;
        let bits = word & (ends ^ (ends - 1));
        let bits = bits & 0x007f_007f_007f_007f | (bits & 0x7f00_7f00_7f00_7f00) >> 1;
        let bits = bits & 0x0000_3fff_0000_3fff | (bits & 0x3fff_0000_3fff_0000) >> 2;
        Some(bits & 0x0fff_ffff | (bits & 0x0fff_ffff_0000_0000) >> 4)
    }

    /// A varint that is mostly one byte long.
    #[inline(always)]
    pub fn small_varint(&mut self) -> Option<u64> {
        match self.padded[0] {
            byte @ ..0x80 => self.take(1).and(Some(byte.into())),
            _ => self.varint(),
        }
    }

    /// Declines the record unless all that is left is UTF-8. That is then the text of any `node`.
    #[inline(always)]
    pub fn text(self, node: Option<usize>, found: &mut Found) -> Option<()> {
        let (halves, _) = self.padded[..PADDING].as_chunks();
        let high_bits = |half: usize| block(halves[half]).move_mask() as u32;
        let ascii = (high_bits(1) << 16 | high_bits(0)).trailing_zeros() as usize;
        if ascii < self.len() {
            utf8(self.bytes())?;
        }
        node.map_or(Some(()), |node| found.head(node, self.padded, self.len()))
    }
}
