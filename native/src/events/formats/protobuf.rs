//! Protobuf's wire format. A field that is sent in a form other than its own is declined.

use super::cursor::Cursor;
use super::registry::{MOST_LEVELS, MOST_VALUES, Member, SchemaType, zigzag};
use crate::events::cells::Cell;
use crate::events::found::{Found, Paths, ROOT, Steps, require};
use crate::events::times::{self, Timestamp};

/// The wire types.
const VARINT: u8 = 0;
const EIGHT_BYTES: u8 = 1;
const SIZED: u8 = 2;
const FOUR_BYTES: u8 = 5;

enum Type {
    /// Its wire type, and its value from the bits that are sent.
    Number(u8, fn(u64) -> Option<Cell>),
    Float,
    Double,
    String,
    Bytes,
    Enum(Vec<(i32, String)>),
    Message(Vec<Field>, Form),
    /// An entry of a map, with the places of its key's and its value's types.
    Entry(usize, usize),
    Timestamp,
    Other,
}

/// How a message is written in JSON.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Object,
    /// As its one field.
    Wrapper,
    /// In a form that only Python knows. It can be skipped.
    Opaque,
}

struct Field {
    number: u32,
    of: usize,
    is_repeated: bool,
    has_presence: bool,
    /// The bit of its oneof, if it is in one.
    oneof: u64,
    steps: Steps,
}

/// What follows a tag. The default is what stands for a field that is not sent.
#[derive(Default)]
struct Sent<'a> {
    bits: u64,
    bytes: Cursor<'a>,
}

impl Type {
    fn new(SchemaType { kind, members, .. }: &SchemaType, paths: &Paths) -> Self {
        fn integer(number: impl TryInto<i64>) -> Option<Cell> {
            number.try_into().ok().map(Cell::Integer)
        }
        let message = |form| {
            let mut fields: Vec<_> = members.iter().map(|one| Field::new(one, paths)).collect();
            fields.sort_by_key(|field| field.number);
            Type::Message(fields, form)
        };
        match kind.as_str() {
            "int32" => Type::Number(VARINT, |bits| integer(bits as i32)),
            "int64" => Type::Number(VARINT, |bits| integer(bits as i64)),
            "uint32" => Type::Number(VARINT, |bits| integer(bits as u32)),
            "uint64" => Type::Number(VARINT, integer),
            "sint32" => Type::Number(VARINT, |bits| integer(zigzag(u64::from(bits as u32)))),
            "sint64" => Type::Number(VARINT, |bits| integer(zigzag(bits))),
            "bool" => Type::Number(VARINT, |bits| Some(Cell::Boolean(bits != 0))),
            "fixed32" => Type::Number(FOUR_BYTES, integer),
            "sfixed32" => Type::Number(FOUR_BYTES, |bits| integer(bits as i32)),
            "fixed64" => Type::Number(EIGHT_BYTES, integer),
            "sfixed64" => Type::Number(EIGHT_BYTES, |bits| integer(bits as i64)),
            "float" => Type::Float,
            "double" => Type::Double,
            "string" => Type::String,
            "bytes" => Type::Bytes,
            "enum" => Type::Enum(
                members
                    .iter()
                    .map(|one| (one.number, one.name.clone()))
                    .collect(),
            ),
            "message" => message(Form::Object),
            "wrapper" => message(Form::Wrapper),
            "opaque" => message(Form::Opaque),
            "entry" => Type::Entry(members[0].of, members[1].of),
            "timestamp" => Type::Timestamp,
            _ => Type::Other,
        }
    }

    #[inline(always)]
    fn wire_type(&self) -> u8 {
        match self {
            Type::Number(wire_type, _) => *wire_type,
            Type::Enum(_) => VARINT,
            Type::Float => FOUR_BYTES,
            Type::Double => EIGHT_BYTES,
            _ => SIZED,
        }
    }
}

impl Field {
    fn new(member: &Member, paths: &Paths) -> Self {
        Self {
            number: member.number.cast_unsigned(),
            of: member.of,
            is_repeated: member.label == "repeated",
            has_presence: member.label == "optional",
            // Oneofs that share a bit only make for more records that are declined.
            oneof: member.oneof.map_or(0, |index| 1 << (index % 64)),
            steps: paths.steps(&member.name),
        }
    }
}

pub struct Schema(Vec<Type>);

impl Schema {
    pub fn new(types: &[SchemaType], paths: &Paths) -> Self {
        Self(types.iter().map(|one| Type::new(one, paths)).collect())
    }

    #[inline]
    pub fn read(&self, bytes: Cursor, found: &mut Found) -> Option<()> {
        let mut walk = Walk {
            types: &self.0,
            values_left: MOST_VALUES,
            found,
        };
        walk.value(&self.0[0], Sent { bits: 0, bytes }, Some(ROOT), MOST_LEVELS)
    }
}

struct Walk<'a, 'paths> {
    types: &'a [Type],
    values_left: usize,
    found: &'a mut Found<'paths>,
}

impl Walk<'_, '_> {
    #[inline(always)]
    fn value(&mut self, of: &Type, sent: Sent, node: Option<usize>, levels: usize) -> Option<()> {
        let Sent { bits, bytes } = sent;
        match (of, node) {
            (Type::String, _) => bytes.text(node, self.found),
            (Type::Message(fields, form), _) => {
                self.message(fields, *form, bytes, node, levels.checked_sub(1)?)
            }
            (Type::Entry(key, value), _) => {
                self.entry(*key, *value, bytes, node, levels.checked_sub(1)?)
            }
            (Type::Timestamp, _) => self.timestamp(bytes, node),
            (Type::Other, _) | (Type::Bytes, Some(_)) => None,
            (_, None) => Some(()),
            (Type::Number(_, cell), Some(node)) => self.found.set(node, cell(bits)?),
            (Type::Float, Some(node)) => self.found.single(node, f32::from_bits(bits as u32)),
            (Type::Double, Some(node)) => self.found.double(node, f64::from_bits(bits)),
            (Type::Enum(names), Some(node)) => {
                let (_, name) = names
                    .iter()
                    .find(|(number, _)| i64::from(*number) == bits as i64)?;
                self.found.text(node, name.as_bytes())
            }
        }
    }

    fn message(
        &mut self,
        fields: &[Field],
        form: Form,
        mut rest: Cursor,
        node: Option<usize>,
        levels: usize,
    ) -> Option<()> {
        self.values_left = self.values_left.checked_sub(fields.len())?;
        match (form, node) {
            (Form::Object, Some(node)) => self.found.enter(node)?,
            (Form::Opaque, Some(_)) => return None,
            _ => {}
        }
        let child = |field: &Field| {
            if form == Form::Wrapper {
                node
            } else {
                field.steps.after(node)
            }
        };
        let mut oneofs = 0;
        while !rest.is_empty() {
            let (number, wire_type, sent) = next_field(&mut rest)?;
            let in_order = fields
                .get(number as usize - 1)
                .filter(|field| field.number == number);
            let search = || {
                fields
                    .binary_search_by_key(&number, |field| field.number)
                    .ok()
            };
            let Some(field) = in_order.or_else(|| Some(&fields[search()?])) else {
                continue;
            };
            // A later member of a oneof would clear the one before.
            require(oneofs & field.oneof == 0)?;
            oneofs |= field.oneof;
            let of = &self.types[field.of];
            if wire_type == of.wire_type() {
                let is_element = field.is_repeated && !matches!(of, Type::Entry(..));
                self.value(of, sent, child(field).filter(|_| !is_element), levels)?;
            } else {
                require(field.is_repeated && wire_type == SIZED)?;
                skip_packed(sent.bytes, of.wire_type())?;
            }
        }
        for field in fields
            .iter()
            .filter(|field| node.is_some() && !field.has_presence)
        {
            match child(field) {
                Some(child) if field.is_repeated => self.found.enter(child)?,
                Some(child) if !self.found.has(child) => {
                    self.value(&self.types[field.of], Sent::default(), Some(child), levels)?
                }
                _ => {}
            }
        }
        Some(())
    }

    /// One that has its key, then its value, and nothing else. `node` is that of the map.
    fn entry(
        &mut self,
        key_type: usize,
        value_type: usize,
        mut rest: Cursor,
        node: Option<usize>,
        levels: usize,
    ) -> Option<()> {
        let (key_type, value_type) = (&self.types[key_type], &self.types[value_type]);
        let mut part = |expected, of: &Type| {
            let (number, wire_type, sent) = next_field(&mut rest)?;
            (number == expected && wire_type == of.wire_type()).then_some(sent)
        };
        let (key, value) = (part(1, key_type)?, part(2, value_type)?);
        require(rest.is_empty() && (node.is_none() || matches!(key_type, Type::String)))?;
        let child = node.and_then(|node| self.found.paths.child(node, key.bytes.bytes()));
        self.value(key_type, key, None, levels)?;
        self.value(value_type, value, child, levels)
    }

    fn timestamp(&mut self, mut rest: Cursor, node: Option<usize>) -> Option<()> {
        self.values_left = self.values_left.checked_sub(2)?;
        let (mut seconds, mut nanoseconds) = (0, 0);
        while !rest.is_empty() {
            match next_field(&mut rest)? {
                (1, VARINT, sent) => seconds = sent.bits as i64,
                (2, VARINT, sent) => nanoseconds = sent.bits as i64,
                _ => return None,
            }
        }
        let timestamp = || Timestamp::new(seconds, nanoseconds, times::Form::Protobuf);
        node.map_or(Some(()), |node| {
            self.found.set(node, Cell::Timestamp(timestamp()?))
        })
    }
}

/// Its number, its wire type and what is sent.
#[inline(always)]
fn next_field<'a>(rest: &mut Cursor<'a>) -> Option<(u32, u8, Sent<'a>)> {
    let tag = short_varint(rest)?;
    let (number, wire_type, mut sent) = (tag >> 3, tag as u8 & 7, Sent::default());
    match wire_type {
        VARINT => sent.bits = rest.varint()?,
        EIGHT_BYTES => sent.bits = u64::from_le_bytes(rest.fixed()?),
        FOUR_BYTES => sent.bits = u32::from_le_bytes(rest.fixed()?).into(),
        SIZED => {
            let size = short_varint(rest)? as usize;
            sent.bytes = rest.take(size)?;
        }
        _ => return None,
    }
    (number > 0).then_some((number, wire_type, sent))
}

/// A tag or a size. Parsers differ on how long those may be.
#[inline(always)]
fn short_varint(rest: &mut Cursor) -> Option<u32> {
    let before = rest.len();
    let number = rest.small_varint()?;
    (before - rest.len() <= 4).then_some(number as u32)
}

fn skip_packed(mut bytes: Cursor, wire_type: u8) -> Option<()> {
    while !bytes.is_empty() {
        match wire_type {
            VARINT => bytes.varint().map(drop),
            FOUR_BYTES => bytes.fixed::<4>().map(drop),
            _ => bytes.fixed::<8>().map(drop),
        }?;
    }
    Some(())
}
