//! The commonest forms of a time, read as `times/reader.py` reads them and written as the
//! formats with schemas write them.

use chrono::{DateTime, Datelike, NaiveDate};

use super::found::require;

const DAY_SECONDS: i64 = 86_400;
/// The end of the year 9999, in milliseconds.
const LATEST: i64 = 253_402_300_799_999;
/// Without a unit, these could be dates.
const PACKED_DATES: std::ops::RangeInclusive<i64> = 19_000_101..=21_001_231;
const MONTHS: [&[u8; 3]; 12] = [
    b"Jan", b"Feb", b"Mar", b"Apr", b"May", b"Jun", b"Jul", b"Aug", b"Sep", b"Oct", b"Nov", b"Dec",
];

/// Milliseconds since 1970, and whether that is in UTC and not by some wall clock.
pub type Time = (i64, bool);

/// `unit` is the ticks in a second, if it is set. `thousandths` are of a tick.
#[inline]
pub fn read_epoch(ticks: i64, thousandths: i64, unit: Option<i64>) -> Option<Time> {
    require(ticks >= 0 && (unit.is_some() || !PACKED_DATES.contains(&ticks)))?;
    let unit = unit.unwrap_or(match ticks {
        ..100_000_000_000 => 1,
        100_000_000_000..100_000_000_000_000 => 1000,
        100_000_000_000_000..100_000_000_000_000_000 => 1_000_000,
        _ => 1_000_000_000,
    });
    let milliseconds = match unit {
        1 => ticks.min(LATEST) * 1000 + thousandths,
        1000 => ticks,
        1_000_000 => ticks / 1000,
        _ => ticks / 1_000_000,
    };
    (milliseconds <= LATEST).then_some((milliseconds, true))
}

#[inline]
pub fn read_time(text: &[u8], unit: Option<i64>) -> Option<Time> {
    match (text, unit) {
        (
            [
                _,
                _,
                _,
                _,
                b'-' | b'/',
                _,
                _,
                b'-' | b'/',
                _,
                _,
                b'T' | b' ',
                rest @ ..,
            ],
            None,
        ) => read_clock(days(&text[..4], number(&text[5..7])?, &text[8..10])?, rest),
        ([_, _, b'/', a, b, c, b'/', _, _, _, _, b':', rest @ ..], None) => {
            let month = MONTHS.iter().position(|name| **name == [*a, *b, *c])?;
            read_clock(days(&text[7..11], month as i64 + 1, &text[..2])?, rest)
        }
        _ => {
            let (whole, mut rest) = text.split_at(digits(text));
            require((1..=19).contains(&whole.len()))?;
            let thousandths = fraction(&mut rest)?;
            require(rest.is_empty())?;
            read_epoch(number(whole)?, thousandths, unit)
        }
    }
}

/// `hh:mm:ss`, and perhaps a fraction and a zone.
#[inline]
fn read_clock(days: i64, text: &[u8]) -> Option<Time> {
    let (&[h1, h2, b':', m1, m2, b':', s1, s2], mut rest) = text.split_first_chunk()? else {
        return None;
    };
    let second = number(&[s1, s2]).filter(|second| *second < 60)?;
    let thousandths = fraction(&mut rest)?;
    let ahead = match *rest
        .strip_prefix(b" ")
        .filter(|zone| !zone.is_empty())
        .unwrap_or(rest)
    {
        [] | [b'Z'] => 0,
        [sign @ (b'+' | b'-'), h1, h2, m1, m2] | [sign @ (b'+' | b'-'), h1, h2, b':', m1, m2] => {
            minutes([h1, h2], [m1, m2])? * if sign == b'-' { -1 } else { 1 }
        }
        _ => return None,
    };
    let seconds = days * DAY_SECONDS + (minutes([h1, h2], [m1, m2])? - ahead) * 60 + second;
    Some((seconds * 1000 + thousandths, !rest.is_empty()))
}

#[inline]
fn digits(text: &[u8]) -> usize {
    text.iter().take_while(|byte| byte.is_ascii_digit()).count()
}

/// Of at most 19 bytes.
#[inline(always)]
fn number(digits: &[u8]) -> Option<i64> {
    let add = |sum: u64, digit: &u8| {
        digit
            .is_ascii_digit()
            .then(|| 10 * sum + u64::from(digit - b'0'))
    };
    digits.iter().try_fold(0, add)?.try_into().ok()
}

/// Takes a point and up to nine digits, if they are there. Gives their thousandths.
#[inline]
fn fraction(rest: &mut &[u8]) -> Option<i64> {
    let Some(after) = rest.strip_prefix(b".") else {
        return Some(0);
    };
    let count = digits(after);
    require((1..=9).contains(&count))?;
    *rest = &after[count..];
    Some(number(&after[..count.min(3)])? * [100, 10, 1][count.min(3) - 1])
}

#[inline]
fn minutes(hour: [u8; 2], minute: [u8; 2]) -> Option<i64> {
    let (hour, minute) = (number(&hour)?, number(&minute)?);
    (hour < 24 && minute < 60).then_some(60 * hour + minute)
}

#[inline]
fn days(year: &[u8], month: i64, day: &[u8]) -> Option<i64> {
    let year = number(year).filter(|year| *year > 0)?;
    let date = NaiveDate::from_ymd_opt(year as i32, month as u32, number(day)? as u32)?;
    Some((date.num_days_from_ce() - DateTime::UNIX_EPOCH.num_days_from_ce()).into())
}

pub fn write_date(days: i64, texts: &mut Vec<u8>) -> Option<()> {
    let date = DateTime::from_timestamp(days.checked_mul(DAY_SECONDS)?, 0)?.date_naive();
    require((1..=9999).contains(&date.year()))?;
    write_part::<4>(b"", date.year().into(), texts);
    write_part::<2>(b"-", date.month().into(), texts);
    write_part::<2>(b"-", date.day().into(), texts);
    Some(())
}

/// A fraction that is not zero has 3, 6 or 9 digits, and at least `fewest`.
pub fn write_timestamp(
    seconds: i64,
    nanoseconds: i64,
    fewest: usize,
    zone: &str,
    texts: &mut Vec<u8>,
) -> Option<()> {
    require((0..1_000_000_000).contains(&nanoseconds))?;
    write_date(seconds.div_euclid(DAY_SECONDS), texts)?;
    let of_day = seconds.rem_euclid(DAY_SECONDS);
    write_part::<2>(b"T", of_day / 3600, texts);
    write_part::<2>(b":", of_day / 60 % 60, texts);
    write_part::<2>(b":", of_day % 60, texts);
    if nanoseconds % 1000 > 0 {
        write_part::<9>(b".", nanoseconds, texts);
    } else if nanoseconds > 0 && (fewest > 3 || nanoseconds % 1_000_000 > 0) {
        write_part::<6>(b".", nanoseconds / 1000, texts);
    } else if nanoseconds > 0 {
        write_part::<3>(b".", nanoseconds / 1_000_000, texts);
    }
    texts.extend_from_slice(zone.as_bytes());
    Some(())
}

#[inline(always)]
fn write_part<const WIDTH: usize>(before: &[u8], number: i64, texts: &mut Vec<u8>) {
    let digit = |place| b'0' + (number as u32 / 10u32.pow((WIDTH - 1 - place) as u32) % 10) as u8;
    texts.extend_from_slice(before);
    texts.extend_from_slice(&std::array::from_fn::<_, WIDTH, _>(digit));
}
