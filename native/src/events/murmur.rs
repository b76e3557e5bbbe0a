//! MurmurHash3 x64 128. The crates for it branch on the length of the tail, which in a column of
//! short texts cannot be predicted and takes as long as the rest.

const C1: u64 = 0x87c3_7b91_1142_53d5;
const C2: u64 = 0x4cf5_ad43_2745_937f;

/// Of the first `length` bytes. It is quicker if more follow them.
#[inline(always)]
pub fn hash(bytes: &[u8], length: usize, seed: u32) -> [u64; 2] {
    let (mut h1, mut h2) = (u64::from(seed), u64::from(seed));
    let (blocks, rest) = bytes.split_at(length & !15);
    for block in blocks.as_chunks().0 {
        let (k1, k2) = scrambled(u128::from_le_bytes(*block));
        h1 = (h1 ^ k1)
            .rotate_left(27)
            .wrapping_add(h2)
            .wrapping_mul(5)
            .wrapping_add(0x52dc_e729);
        h2 = (h2 ^ k2)
            .rotate_left(31)
            .wrapping_add(h1)
            .wrapping_mul(5)
            .wrapping_add(0x3849_5ab5);
    }
    let tail = rest.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; 16];
        padded[..rest.len()].copy_from_slice(rest);
        padded
    });
    let (k1, k2) = scrambled(u128::from_le_bytes(tail) & !(u128::MAX << (8 * (length & 15))));
    let (h1, h2) = added(h1 ^ k1 ^ length as u64, h2 ^ k2 ^ length as u64);
    added(mixed(h1), mixed(h2)).into()
}

#[inline(always)]
fn scrambled(block: u128) -> (u64, u64) {
    let k1 = (block as u64)
        .wrapping_mul(C1)
        .rotate_left(31)
        .wrapping_mul(C2);
    let k2 = ((block >> 64) as u64)
        .wrapping_mul(C2)
        .rotate_left(33)
        .wrapping_mul(C1);
    (k1, k2)
}

#[inline(always)]
fn added(h1: u64, h2: u64) -> (u64, u64) {
    let sum = h1.wrapping_add(h2);
    (sum, h2.wrapping_add(sum))
}

#[inline(always)]
fn mixed(word: u64) -> u64 {
    let word = (word ^ word >> 33).wrapping_mul(0xff51_afd7_ed55_8ccd);
    let word = (word ^ word >> 33).wrapping_mul(0xc4ce_b9fe_1a85_ec53);
    word ^ word >> 33
}
