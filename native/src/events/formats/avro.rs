//! Avro's binary encoding. The crates for it build a value for every field, and have other rules.

use super::cursor::Cursor;
use super::registry::{MOST_LEVELS, MOST_VALUES, SchemaType, zigzag};
use crate::events::cells::Cell;
use crate::events::found::{Found, Paths, ROOT, Steps, require, utf8};
use crate::events::times::{DAY_SECONDS, Form, Timestamp};

/// A number stands for the type at that place in the schema's list.
enum Type {
    Null,
    Boolean,
    Integer(Meaning),
    Float,
    Double,
    String,
    /// Their size if it is fixed, and their scale if they are a decimal.
    Bytes(Option<usize>, Option<usize>),
    Enum(Vec<String>),
    Union(Vec<usize>),
    Array(usize),
    Map(usize),
    Record(Vec<(usize, Steps)>),
    Other,
}

#[derive(Clone, Copy)]
enum Meaning {
    Number,
    Date,
    Milliseconds(Form),
    Microseconds(Form),
    TimeOfDay,
}

pub struct Schema(Vec<Type>);

impl Schema {
    pub fn new(types: &[SchemaType], paths: &Paths) -> Self {
        let convert = |SchemaType {
                           kind,
                           members,
                           size,
                       }: &SchemaType| match kind.as_str() {
            "null" => Type::Null,
            "boolean" => Type::Boolean,
            "int" | "long" => Type::Integer(Meaning::Number),
            "date" => Type::Integer(Meaning::Date),
            "timestamp-millis" => Type::Integer(Meaning::Milliseconds(Form::Utc)),
            "timestamp-micros" => Type::Integer(Meaning::Microseconds(Form::Utc)),
            "local-timestamp-millis" => Type::Integer(Meaning::Milliseconds(Form::Local)),
            "local-timestamp-micros" => Type::Integer(Meaning::Microseconds(Form::Local)),
            "time-millis" | "time-micros" => Type::Integer(Meaning::TimeOfDay),
            "float" => Type::Float,
            "double" => Type::Double,
            "string" => Type::String,
            "bytes" => Type::Bytes(None, None),
            "fixed" => Type::Bytes(Some(*size), None),
            "decimal" => {
                let stored = &types[members[0].of];
                Type::Bytes((stored.kind == "fixed").then_some(stored.size), Some(*size))
            }
            "enum" => Type::Enum(members.iter().map(|one| one.name.clone()).collect()),
            "union" => Type::Union(members.iter().map(|one| one.of).collect()),
            "array" => Type::Array(members[0].of),
            "map" => Type::Map(members[0].of),
            "record" => Type::Record(
                members
                    .iter()
                    .map(|one| (one.of, paths.steps(&one.name)))
                    .collect(),
            ),
            _ => Type::Other,
        };
        Self(types.iter().map(convert).collect())
    }

    #[inline]
    pub fn read(&self, payload: Cursor, found: &mut Found) -> Option<()> {
        let mut datum = Datum {
            types: &self.0,
            rest: payload,
            values_left: MOST_VALUES,
            found,
        };
        datum.value(0, Some(ROOT), MOST_LEVELS)?;
        require(datum.rest.is_empty())
    }
}

struct Datum<'a, 'paths> {
    types: &'a [Type],
    rest: Cursor<'a>,
    values_left: usize,
    found: &'a mut Found<'paths>,
}

impl<'a> Datum<'a, '_> {
    #[inline(always)]
    fn long(&mut self) -> Option<i64> {
        self.rest.varint().map(zigzag)
    }

    #[inline(always)]
    fn size(&mut self) -> Option<usize> {
        zigzag(self.rest.small_varint()?).try_into().ok()
    }

    #[inline(always)]
    fn bytes(&mut self, size: Option<usize>) -> Option<Cursor<'a>> {
        let size = size.or_else(|| self.size())?;
        self.rest.take(size)
    }

    /// The commonest types are read in the caller's loop.
    #[inline(always)]
    fn value(&mut self, of: usize, node: Option<usize>, levels: usize) -> Option<()> {
        let mut of = &self.types[of];
        if let Type::Union(branches) = of {
            of = &self.types[*branches.get(self.size()?)?];
        }
        match (of, node) {
            (Type::Null, None) => Some(()),
            (Type::Integer(_), None) => self.long().map(drop),
            (Type::String, None) => self.bytes(None).map(drop),
            (Type::String, Some(_)) => self.bytes(None)?.text(node, self.found),
            _ => self.other_value(of, node, levels),
        }
    }

    fn other_value(&mut self, of: &Type, node: Option<usize>, levels: usize) -> Option<()> {
        match of {
            Type::Null => self.keep(node, |found, node| found.set(node, Cell::Missing)),
            Type::Boolean => {
                let [byte] = self.rest.fixed()?;
                self.keep(node, |found, node| {
                    found.set(node, Cell::Boolean(byte != 0))
                })
            }
            Type::Integer(meaning) => {
                let number = self.long()?;
                self.keep(node, |found, node| {
                    found.set(node, integer(number, *meaning)?)
                })
            }
            Type::Float => {
                let number = f32::from_le_bytes(self.rest.fixed()?);
                self.keep(node, |found, node| found.single(node, number))
            }
            Type::Double => {
                let number = f64::from_le_bytes(self.rest.fixed()?);
                self.keep(node, |found, node| found.double(node, number))
            }
            Type::Bytes(size, None) => self.bytes(*size).and(require(node.is_none())),
            Type::Bytes(size, Some(scale)) => {
                let unscaled = twos_complement(self.bytes(*size)?.bytes())?;
                self.keep(node, |found, node| {
                    found.set(node, decimal(unscaled, *scale)?)
                })
            }
            Type::Enum(symbols) => {
                let symbol = symbols.get(self.size()?)?;
                self.keep(node, |found, node| found.text(node, symbol.as_bytes()))
            }
            // Python makes this the field `value`.
            Type::Array(_) if node == Some(ROOT) => None,
            Type::Array(items) => self.blocks(node, levels, |datum, levels| {
                datum.value(*items, None, levels)
            }),
            Type::Map(values) => self.blocks(node, levels, |datum, levels| {
                let key = utf8(datum.bytes(None)?.bytes())?;
                let child = node.and_then(|node| datum.found.paths.child(node, key));
                datum.value(*values, child, levels)
            }),
            Type::Record(fields) => {
                let levels = levels.checked_sub(1)?;
                self.values_left = self.values_left.checked_sub(fields.len() + 1)?;
                self.keep(node, Found::enter)?;
                fields
                    .iter()
                    .try_for_each(|(of, steps)| self.value(*of, steps.after(node), levels))
            }
            Type::String | Type::Union(_) | Type::Other => None,
        }
    }

    /// The items of an array or a map.
    fn blocks(
        &mut self,
        node: Option<usize>,
        levels: usize,
        item: impl Fn(&mut Self, usize) -> Option<()>,
    ) -> Option<()> {
        let levels = levels.checked_sub(1)?;
        self.keep(node, Found::enter)?;
        loop {
            let count = match self.long()? {
                0 => return Some(()),
                count @ 1.. => count,
                // The block's size in bytes follows.
                negated => self.long().and(negated.checked_neg())?,
            };
            self.values_left = self.values_left.checked_sub(count.try_into().ok()?)?;
            (0..count).try_for_each(|_| item(self, levels))?;
        }
    }
}

impl<'paths> Datum<'_, 'paths> {
    #[inline(always)]
    fn keep(
        &mut self,
        node: Option<usize>,
        keep: impl FnOnce(&mut Found<'paths>, usize) -> Option<()>,
    ) -> Option<()> {
        node.map_or(Some(()), |node| keep(self.found, node))
    }
}

#[inline]
fn integer(number: i64, meaning: Meaning) -> Option<Cell> {
    let timestamp = |ticks, form| {
        let nanoseconds = number.rem_euclid(ticks) * (1_000_000_000 / ticks);
        Timestamp::new(number.div_euclid(ticks), nanoseconds, form)
    };
    Some(Cell::Timestamp(match meaning {
        Meaning::Number => return Some(Cell::Integer(number)),
        Meaning::Date => Timestamp::new(number.checked_mul(DAY_SECONDS)?, 0, Form::Date)?,
        Meaning::Milliseconds(form) => timestamp(1000, form)?,
        Meaning::Microseconds(form) => timestamp(1_000_000, form)?,
        Meaning::TimeOfDay => return None,
    }))
}

fn twos_complement(bytes: &[u8]) -> Option<i128> {
    let sign = -i128::from(bytes.first().is_some_and(|byte| *byte >= 0x80));
    (bytes.len() <= 16).then(|| {
        bytes
            .iter()
            .fold(sign, |number, byte| number << 8 | i128::from(*byte))
    })
}

fn decimal(unscaled: i128, scale: usize) -> Option<Cell> {
    Some(match scale {
        0 => Cell::Integer(unscaled.try_into().ok()?),
        _ => Cell::Float(format!("{unscaled}e-{scale}").parse().ok()?),
    })
}
