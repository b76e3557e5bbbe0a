//! A record with a zero and more bytes after it, which can therefore be searched 16 bytes at a time.

pub use wide::i8x16 as Block;
use wide::{CmpEq, CmpGt, CmpLt};

pub const PADDING: usize = 32;

#[derive(Clone, Copy)]
pub struct Padded<'a>(&'a [u8]);

impl<'a> Padded<'a> {
    #[inline]
    pub fn copied(record: &[u8], buffer: &'a mut Vec<u8>) -> Self {
        buffer.clear();
        buffer.extend_from_slice(record);
        buffer.extend_from_slice(&[0; PADDING]);
        Self(buffer)
    }

    /// The first `length` of these bytes, whose padding follows them.
    #[inline(always)]
    pub fn in_place(bytes: &'a [u8], length: usize) -> Self {
        Self(&bytes[..length.saturating_add(PADDING)])
    }

    /// Without its first bytes, if it has so many.
    #[inline(always)]
    pub fn without(self, count: usize) -> Option<Self> {
        (count <= self.len()).then(|| Self(&self.0[count..]))
    }

    /// Without white space at its end, which takes a copy if there is any.
    #[inline(always)]
    pub fn trimmed(self, buffer: &'a mut Vec<u8>) -> Self {
        match self.record().trim_ascii_end() {
            same if same.len() == self.len() => self,
            shorter => Self::copied(shorter, buffer),
        }
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.0.len() - PADDING
    }

    #[inline(always)]
    pub fn record(self) -> &'a [u8] {
        &self.0[..self.len()]
    }

    #[inline(always)]
    pub fn with_padding(self, start: usize) -> &'a [u8] {
        &self.0[start..]
    }

    #[inline(always)]
    pub fn span(self, start: usize, end: usize) -> &'a [u8] {
        &self.0[start..end]
    }

    /// The bytes from a position that is in the record, or at its end.
    #[inline(always)]
    pub fn at<const COUNT: usize>(self, position: usize) -> [u8; COUNT] {
        const { assert!(COUNT <= PADDING) };
        assert!(position <= self.len());
        // SAFETY: every `Padded` is made with `PADDING` bytes after its length.
        unsafe { self.0.as_ptr().add(position).cast::<[u8; COUNT]>().read() }
    }

    #[inline(always)]
    pub fn byte(self, position: usize) -> u8 {
        self.0[position]
    }

    #[inline(always)]
    pub fn block(self, position: usize) -> Block {
        block(self.at(position))
    }

    /// The position after `literal`, which has no zero, if it stands here.
    #[inline(always)]
    pub fn after<const COUNT: usize>(
        self,
        position: usize,
        literal: &[u8; COUNT],
    ) -> Option<usize> {
        (self.at(position) == *literal).then_some(position + COUNT)
    }

    /// The first position from `start` whose byte `stops`. A zero must do so.
    #[inline(always)]
    pub fn find(self, mut start: usize, stops: impl Fn(Block) -> Block) -> usize {
        loop {
            match stops(self.block(start)).move_mask() {
                0 => start += 16,
                mask => return start + mask.trailing_zeros() as usize,
            }
        }
    }

    /// The first of these bytes, or else the first control character.
    #[inline(always)]
    pub fn find_any<const COUNT: usize>(self, start: usize, bytes: &[u8; COUNT]) -> usize {
        self.find(start, |block| {
            let controls = equal(block & Block::splat(!0x1f), 0);
            bytes
                .iter()
                .fold(controls, |found, byte| found | equal(block, *byte))
        })
    }

    #[inline(always)]
    pub fn after_digits(self, start: usize) -> usize {
        self.find(start, |block| {
            below(block, b'0') | block.cmp_gt(Block::splat(b'9' as i8))
        })
    }

    /// The number that these digits write. There are 1 to 19.
    #[inline(always)]
    pub fn number(self, mut start: usize, end: usize) -> u64 {
        let (mut number, mut count) = (0, (end - start - 1) % 8 + 1);
        while start < end {
            let word = u64::from_le_bytes(self.at(start)) << (64 - 8 * count);
            let pairs = (word & 0x0f0f_0f0f_0f0f_0f0f).wrapping_mul(1 + (10 << 8)) >> 8;
            let fours = (pairs & 0x00ff_00ff_00ff_00ff).wrapping_mul(1 + (100 << 16)) >> 16;
            let eight = (fours & 0x0000_ffff_0000_ffff).wrapping_mul(1 + (10_000 << 32)) >> 32;
            (number, start, count) = (100_000_000 * number + eight, start + count, 8);
        }
        number
    }

    /// The closing quote of a text in which a backslash escapes any byte but a control character.
    #[inline(always)]
    pub fn closing_quote(self, mut start: usize) -> Option<usize> {
        loop {
            let stop = self.find_any(start, b"\"\\");
            match self.at(stop) {
                [b'"', _] => return Some(stop),
                [b'\\', b' '..=u8::MAX] => start = stop + 2,
                _ => return None,
            }
        }
    }
}

#[inline(always)]
pub fn block(bytes: [u8; 16]) -> Block {
    bytemuck::cast(bytes)
}

#[inline(always)]
pub fn equal(block: Block, byte: u8) -> Block {
    block.cmp_eq(Block::splat(byte.cast_signed()))
}

/// Also true of the bytes that are not ASCII.
#[inline(always)]
pub fn below(block: Block, byte: u8) -> Block {
    block.cmp_lt(Block::splat(byte.cast_signed()))
}
