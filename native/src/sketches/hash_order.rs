//! Sorting by hash. Hashes are spread evenly, so their top bits nearly put them in order.

/// Fewer items are sorted by insertion alone. With more in one bucket, that would be too slow.
const FEW: usize = 16;

/// The sort is stable.
pub fn sort_by_hash<T: Copy>(items: &mut [T], hash: impl Fn(&T) -> u64) {
    if items.len() > FEW {
        let bits = items.len().ilog2() + 2;
        let bucket = |item: &T| (hash(item) >> (u64::BITS - bits)) as usize;
        let mut starts = vec![0usize; 1 << bits];
        items.iter().for_each(|item| starts[bucket(item)] += 1);
        let (mut start, mut fullest) = (0, 0);
        for count in &mut starts {
            fullest = fullest.max(*count);
            (*count, start) = (start, start + *count);
        }
        if fullest > FEW {
            return items.sort_by_key(hash);
        }
        let unordered = items.to_vec();
        for item in unordered {
            let next = &mut starts[bucket(&item)];
            items[*next] = item;
            *next += 1;
        }
    }
    for last in 1..items.len() {
        let mut at = last;
        while at > 0 && hash(&items[at]) < hash(&items[at - 1]) {
            items.swap(at, at - 1);
            at -= 1;
        }
    }
}
