//! The texts that identify values, as `value_text` and `TupleColumn` write them.

use std::iter::repeat_n;

/// The fewest digits that give the same double, with no exponent and no ".0".
pub fn write_number(number: f64, text: &mut Vec<u8>) {
    let mut buffer = zmij::Buffer::new();
    let shortest = buffer.format_finite(number.abs());
    if number < 0.0 {
        text.push(b'-');
    }
    let Some((mantissa, exponent)) = shortest.split_once('e') else {
        return text.extend(shortest.strip_suffix(".0").unwrap_or(shortest).bytes());
    };
    // An exponent is only used where the point lies outside the digits.
    let (start, exponent) = (text.len(), exponent.parse::<isize>().unwrap());
    if exponent < 0 {
        text.extend(
            b"0."
                .iter()
                .chain(repeat_n(&b'0', exponent.unsigned_abs() - 1)),
        );
    }
    text.extend(mantissa.bytes().filter(|byte| *byte != b'.'));
    if exponent > 0 {
        text.resize(start + exponent.unsigned_abs() + 1, b'0');
    }
}

pub fn write_json_string(text: &[u8], json: &mut Vec<u8>) {
    let is_escaped = |byte: &u8| (*byte < b' ') | (*byte == b'"') | (*byte == b'\\');
    json.push(b'"');
    if text.iter().fold(false, |any, byte| any | is_escaped(byte)) {
        for byte in text {
            match b"\"\\\x08\x0c\n\r\t".iter().position(|short| short == byte) {
                Some(short) => json.extend([b'\\', b"\"\\bfnrt"[short]]),
                None if is_escaped(byte) => json.extend(format!("\\u{byte:04x}").bytes()),
                None => json.push(*byte),
            }
        }
    } else {
        json.extend_from_slice(text);
    }
    json.push(b'"');
}
