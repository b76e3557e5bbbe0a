//! The commonest forms of a time, read as `times/reader.py` reads them and written as the
//! formats with schemas write them.

use chrono::{DateTime, Datelike, NaiveDate, Timelike};

use super::found::require;

pub const DAY_SECONDS: i64 = 86_400;
/// The years 1 to 9999, in milliseconds.
const EARLIEST: i64 = -62_135_596_800_000;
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

/// A time from a schema, in the years 1 to 9999. Its text is written only if it is needed.
#[derive(Clone, Copy)]
pub struct Timestamp {
    seconds: i64,
    nanoseconds: u32,
    form: Form,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Date,
    /// Without a zone. A fraction that is not zero has six digits.
    Local,
    /// Likewise, in UTC.
    Utc,
    /// In UTC. A fraction has as few as it can of three, six and nine digits.
    Protobuf,
}

impl Timestamp {
    #[inline]
    pub fn new(seconds: i64, nanoseconds: i64, form: Form) -> Option<Self> {
        require(
            (EARLIEST / 1000..=LATEST / 1000).contains(&seconds)
                && (0..1_000_000_000).contains(&nanoseconds),
        )?;
        Some(Self {
            seconds,
            nanoseconds: nanoseconds as u32,
            form,
        })
    }

    #[inline]
    pub fn time(self) -> Time {
        let milliseconds = self.seconds * 1000 + i64::from(self.nanoseconds / 1_000_000);
        (
            milliseconds,
            matches!(self.form, Form::Utc | Form::Protobuf),
        )
    }

    pub fn write(self, text: &mut Vec<u8>) {
        let moment = DateTime::from_timestamp(self.seconds, 0)
            .unwrap_or_default()
            .naive_utc();
        write_part::<4>(b"", moment.year() as u32, text);
        write_part::<2>(b"-", moment.month(), text);
        write_part::<2>(b"-", moment.day(), text);
        if self.form == Form::Date {
            return;
        }
        write_part::<2>(b"T", moment.hour(), text);
        write_part::<2>(b":", moment.minute(), text);
        write_part::<2>(b":", moment.second(), text);
        match self.nanoseconds {
            0 => {}
            all if all % 1000 > 0 => write_part::<9>(b".", all, text),
            all if all % 1_000_000 > 0 || self.form != Form::Protobuf => {
                write_part::<6>(b".", all / 1000, text)
            }
            all => write_part::<3>(b".", all / 1_000_000, text),
        }
        text.extend((self.form != Form::Local).then_some(b'Z'));
    }
}

#[inline(always)]
fn write_part<const WIDTH: usize>(before: &[u8], number: u32, text: &mut Vec<u8>) {
    let digit = |place| b'0' + (number / 10u32.pow((WIDTH - 1 - place) as u32) % 10) as u8;
    text.extend_from_slice(before);
    text.extend_from_slice(&std::array::from_fn::<_, WIDTH, _>(digit));
}
