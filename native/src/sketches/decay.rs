//! Exponential decay by a fixed series. The twin is `sketches/core/decay.py`.

use std::ffi::c_int;

const TERMS: usize = 14;
/// Series that are summed in step, since each term waits for the one before.
const LANES: usize = 8;
const MOST_HALF_LIVES: f64 = 2_200.0;
/// Adding and subtracting this rounds to the nearest integer, with no call into the C library.
const ROUNDER: f64 = (3u64 << 51) as f64;

/// Of 2^x, from the lowest power.
const SERIES: [f64; TERMS] = {
    let (mut series, mut product, mut factorial, mut power) = ([1.0; TERMS], 1.0, 1.0, 1);
    while power < TERMS {
        product *= std::f64::consts::LN_2;
        factorial *= power as f64;
        series[power] = product / factorial;
        power += 1;
    }
    series
};

unsafe extern "C" {
    safe fn ldexp(value: f64, exponent: c_int) -> f64;
}

/// The decay over some age that is not negative.
#[derive(Clone, Copy)]
pub struct Decay {
    factor: f64,
    exponent: c_int,
}

impl Decay {
    #[inline]
    pub fn new(age: i64, half_life: f64) -> Self {
        Self::in_step([age], half_life)[0]
    }

    pub fn of_each(ages: &[i64], half_life: f64) -> Vec<Self> {
        let (blocks, rest) = ages.as_chunks::<LANES>();
        let mut decays = Vec::with_capacity(ages.len());
        for block in blocks {
            decays.extend(Self::in_step(*block, half_life));
        }
        decays.extend(rest.iter().map(|age| Self::new(*age, half_life)));
        decays
    }

    #[inline(always)]
    fn in_step<const N: usize>(ages: [i64; N], half_life: f64) -> [Self; N] {
        let exponents = ages.map(|age| (age as f64 / -half_life).max(-MOST_HALF_LIVES));
        let integers = exponents.map(|exponent| exponent + ROUNDER - ROUNDER);
        let mut sums = [SERIES[TERMS - 1]; N];
        for term in SERIES[..TERMS - 1].iter().rev() {
            for lane in 0..N {
                sums[lane] = sums[lane] * (exponents[lane] - integers[lane]) + term;
            }
        }
        std::array::from_fn(|lane| Self {
            factor: sums[lane],
            exponent: integers[lane] as c_int,
        })
    }

    #[inline]
    pub fn of(self, value: f64) -> f64 {
        match self.exponent {
            -1_022..=0 => {
                value * self.factor * f64::from_bits(((self.exponent + 1_023) as u64) << 52)
            }
            _ => ldexp(value * self.factor, self.exponent),
        }
    }
}
