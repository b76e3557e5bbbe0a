//! The usual line of an access log: `[host] address - user [time] "request" status bytes`, and
//! then perhaps `"referrer" "user agent"`.

use std::net::Ipv6Addr;

use crate::events::cells::Cell;
use crate::events::found::{Found, Paths, ROOT, require};
use crate::padded::Padded;

const NAMES: [&str; 15] = [
    "host",
    "client",
    "user",
    "time",
    "request",
    "status",
    "bytes",
    "referrer",
    "user_agent",
    "extra",
    "method",
    "url",
    "path",
    "query",
    "protocol",
];
const FIRST_OF_REQUEST: usize = 10;
/// Both are within the bounds of the pattern in Python.
const LONGEST_HEAD: usize = 4000;
const LONGEST_TIME: usize = 64;
/// Any field that is a dash is missing.
const ABSENT: &[u8] = b"-";

pub struct AccessLog {
    /// The fields in use, by their positions in `NAMES`, with their nodes.
    nodes: Vec<(usize, usize)>,
    splits_request: bool,
}

impl AccessLog {
    pub fn new(paths: &Paths) -> Self {
        let in_use = |at: usize| Some((at, paths.child(ROOT, NAMES[at].as_bytes())?));
        let nodes: Vec<_> = (0..NAMES.len()).filter_map(in_use).collect();
        let splits_request = nodes.iter().any(|(at, _)| *at >= FIRST_OF_REQUEST);
        Self {
            nodes,
            splits_request,
        }
    }

    #[inline]
    pub fn read(&self, record: Padded, buffer: &mut Vec<u8>, found: &mut Found) -> Option<()> {
        let indent = record.len() - record.record().trim_ascii_start().len();
        let line = record.without(indent)?.trimmed(buffer);
        let record = line.record();
        // Python also takes the spaces of other scripts for white space.
        require(
            record.is_ascii()
                || !str::from_utf8(record)
                    .ok()?
                    .contains(|c: char| !c.is_ascii() && c.is_whitespace()),
        )?;
        let ([host, client, user], time) = head(line)?;
        let time_end = line.find_any(time, b"]");
        require(time <= LONGEST_HEAD && (1..=LONGEST_TIME).contains(&(time_end - time)))?;
        let request = line.after(time_end, b"] \"")?;
        let request_end = line.closing_quote(request)?;
        let status = line.after(request_end, b"\" ")?;
        let status_end = line
            .after(status, b"-")
            .or_else(|| (line.after_digits(status) == status + 3).then_some(status + 3))?;
        let size = line.after(status_end, b" ")?;
        let size_end = line
            .after(size, b"-")
            .unwrap_or_else(|| line.after_digits(size));
        require(size_end > size)?;
        let [referrer, agent, extra] = tail(line, size_end)?;
        let parts = self
            .splits_request
            .then(|| request_parts(line, request, request_end));
        let [method, url, path, query, protocol] = parts.flatten().unwrap_or([ABSENT; 5]);
        let (time, request) = (line.span(time, time_end), line.span(request, request_end));
        let (status, size) = (line.span(status, status_end), line.span(size, size_end));
        let fields = [
            host, client, user, time, request, status, size, referrer, agent, extra, method, url,
            path, query, protocol,
        ];
        self.nodes
            .iter()
            .try_for_each(|(at, node)| match fields[*at] {
                ABSENT => found.set(*node, Cell::Missing),
                text => found.text(*node, text),
            })
    }
}

/// The host, the client and the user, and where the time starts.
#[inline]
fn head<'a>(line: Padded<'a>) -> Option<([&'a [u8]; 3], usize)> {
    let word = |start| {
        let end = line.find_any(start, b" ,\"[");
        (end > start && line.byte(end) == b' ').then(|| (line.span(start, end), end))
    };
    let (mut host, (mut client, mut end)) = (ABSENT, word(0)?);
    if line.after(end, b" - ").is_none() {
        host = is_host(client).then_some(client)?;
        (client, end) = word(end + 1)?;
    }
    require(is_dotted_quad(client) || str::from_utf8(client).ok()?.parse::<Ipv6Addr>().is_ok())?;
    let (user, end) = word(line.after(end, b" - ")?)?;
    require(user[0] != b'(')?;
    Some(([host, client, user], line.after(end, b" [")?))
}

/// A name, perhaps with a port, that cannot be taken for an address or for a prefix.
fn is_host(word: &[u8]) -> bool {
    word[0].is_ascii_alphabetic()
        && word
            .iter()
            .all(|byte| byte.is_ascii_alphanumeric() || b".-_:".contains(byte))
        && word.iter().filter(|byte| **byte == b':').count() <= 1
}

#[inline]
fn is_dotted_quad(word: &[u8]) -> bool {
    let (mut dots, mut digits, mut fits) = (0, 0, true);
    for byte in word {
        let is_dot = *byte == b'.';
        fits &= if is_dot {
            digits > 0
        } else {
            byte.is_ascii_digit() & (digits < 3)
        };
        (dots, digits) = if is_dot {
            (dots + 1, 0)
        } else {
            (dots, digits + 1)
        };
    }
    fits && dots == 3 && digits > 0
}

/// The referrer, the user agent and what follows them.
#[inline]
fn tail<'a>(line: Padded<'a>, start: usize) -> Option<[&'a [u8]; 3]> {
    let is_one_line = |from| from == line.len() || line.find_any(from, b"") == line.len();
    let Some(referrer) = line.after(start, b" \"") else {
        return (is_one_line(start) && matches!(line.byte(start), 0 | b' ')).then_some([ABSENT; 3]);
    };
    let referrer_end = line.closing_quote(referrer)?;
    let agent = line.after(referrer_end, b"\" \"")?;
    let agent_end = line.closing_quote(agent)?;
    require(is_one_line(agent_end + 1))?;
    let extra = line.record()[agent_end + 1..].trim_ascii();
    let extra = if extra.is_empty() { ABSENT } else { extra };
    Some([
        line.span(referrer, referrer_end),
        line.span(agent, agent_end),
        extra,
    ])
}

/// The method, the URL, its path and its query, and the protocol, if the request has that form.
#[inline]
fn request_parts<'a>(line: Padded<'a>, start: usize, end: usize) -> Option<[&'a [u8]; 5]> {
    let request = line.span(start, end);
    let space = request
        .iter()
        .position(|byte| !matches!(byte, b'A'..=b'Z' | b'_' | b'-'))?;
    require(request[0].is_ascii_uppercase() && request[space] == b' ')?;
    let rest = &request[space + 1..];
    let version = rest
        .iter()
        .rev()
        .take_while(|byte| matches!(byte, b'0'..=b'9' | b'.'))
        .count();
    let (url, protocol) = match rest[..rest.len() - version].strip_suffix(b" HTTP/") {
        Some(url) if version > 0 => (url, &rest[url.len() + 1..]),
        _ => (rest, ABSENT),
    };
    let mark = line.find_any(start + space + 1, b"?") - (start + space + 1);
    let (path, query) = if mark < url.len() {
        (&url[..mark], &url[mark + 1..])
    } else {
        (url, ABSENT)
    };
    Some([&request[..space], url, path, query, protocol])
}
