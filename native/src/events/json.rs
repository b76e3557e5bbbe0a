//! Walking a record with jiter, keeping the members in use and checking all the others.

use std::sync::Arc;

use jiter::{Jiter, JiterError, NumberAny, NumberInt, Peek};
use pyo3::prelude::*;

use super::cells::{Cell, Cells};
use super::layouts::{Layouts, Slot, Then};
use crate::byte_strings::ByteStrings;

/// The record is left to Python.
struct Declined;

impl From<JiterError> for Declined {
    fn from(_: JiterError) -> Self {
        Declined
    }
}

/// A member in use. The record itself is node 0.
#[derive(Default)]
struct Node {
    children: Vec<(String, usize)>,
    is_field: bool,
}

impl Node {
    fn child(&self, key: &[u8]) -> Option<usize> {
        let found = self
            .children
            .iter()
            .find(|(name, _)| name.as_bytes() == key);
        found.map(|(_, child)| *child)
    }
}

#[pyclass(frozen)]
pub struct Reader {
    nodes: Vec<Node>,
    /// For each field, the nodes that its path can mean. The first with a value counts.
    fields: Vec<Vec<usize>>,
    longest: usize,
}

/// What has been found: the cells by node and the slots of the record at hand, and the texts of
/// the whole batch.
struct Found {
    cells: Vec<Option<Cell>>,
    slots: Vec<Slot>,
    texts: String,
}

#[pymethods]
impl Reader {
    /// `fields` has each field's chains of keys. Records over `longest` bytes are declined.
    #[new]
    fn new(fields: Vec<Vec<Vec<String>>>, longest: u32) -> Self {
        let mut nodes = vec![Node::default()];
        let mut add_chain = |chain: Vec<String>| {
            let end = chain.into_iter().fold(0, |parent: usize, key| {
                nodes[parent].child(key.as_bytes()).unwrap_or_else(|| {
                    let child = nodes.len();
                    nodes[parent].children.push((key, child));
                    nodes.push(Node::default());
                    child
                })
            });
            nodes[end].is_field = true;
            end
        };
        let fields = fields
            .into_iter()
            .map(|chains| chains.into_iter().map(&mut add_chain).collect())
            .collect();
        Self {
            nodes,
            fields,
            longest: longest as usize,
        }
    }

    /// A column for each field, and the rows that were declined. Those are missing in all.
    fn read(&self, documents: &ByteStrings) -> (Vec<Cells>, Vec<usize>) {
        let mut columns: Vec<Vec<Cell>> = self
            .fields
            .iter()
            .map(|_| Vec::with_capacity(documents.len()))
            .collect();
        let mut found = Found {
            cells: vec![None; self.nodes.len()],
            slots: Vec::new(),
            texts: String::new(),
        };
        let mut layouts = Layouts::default();
        let mut declined = Vec::new();
        for (row, document) in documents.iter().enumerate() {
            found.cells.fill(None);
            if document.is_none_or(|bytes| self.record(bytes, &mut layouts, &mut found).is_err()) {
                found.cells.fill(None);
                declined.push(row);
            }
            for (column, meanings) in columns.iter_mut().zip(&self.fields) {
                let mut cells = meanings.iter().filter_map(|node| found.cells[*node]);
                let value = cells.find(|cell| !matches!(cell, Cell::Missing));
                column.push(value.unwrap_or(Cell::Missing));
            }
        }
        found.texts.shrink_to_fit();
        let texts = Arc::new(found.texts);
        let columns = columns
            .into_iter()
            .map(|cells| Cells::new(cells, Arc::clone(&texts)));
        (columns.collect(), declined)
    }
}

impl Reader {
    fn record(
        &self,
        bytes: &[u8],
        layouts: &mut Layouts,
        found: &mut Found,
    ) -> Result<(), Declined> {
        if bytes.len() > self.longest {
            return Err(Declined);
        }
        let read = |then, rest: &[u8]| {
            let mut parser = Jiter::new(rest);
            found.value(&mut parser, then).ok()?;
            Some(parser.current_index())
        };
        if layouts.follow(bytes, read) {
            return Ok(());
        }
        found.cells.fill(None);
        found.slots.clear();
        let mut parser = Jiter::new(bytes);
        self.object(&mut parser, &self.nodes[0], found)?;
        parser.finish()?;
        layouts.learn(bytes, &found.slots);
        Ok(())
    }

    fn object(&self, parser: &mut Jiter, node: &Node, found: &mut Found) -> Result<(), Declined> {
        let mut key = parser.next_object_bytes()?;
        while let Some(written) = key {
            // A key comes as it is written, so one with an escape could be any key.
            if written.contains(&b'\\') {
                return Err(Declined);
            }
            match node.child(written) {
                Some(child) if found.cells[child].is_some() => return Err(Declined),
                Some(child) if parser.peek()? == Peek::Object && !self.nodes[child].is_field => {
                    found.cells[child] = Some(Cell::Missing);
                    self.object(parser, &self.nodes[child], found)?;
                }
                child => {
                    parser.peek()?;
                    let (start, then) =
                        (parser.current_index(), child.map_or(Then::Skip, Then::Keep));
                    found.value(parser, then)?;
                    let span = start..parser.current_index();
                    found.slots.push(Slot { span, then });
                }
            }
            key = parser.next_key_bytes()?;
        }
        Ok(())
    }
}

impl Found {
    #[inline(always)]
    fn value(&mut self, parser: &mut Jiter, then: Then) -> Result<(), Declined> {
        let next = parser.peek()?;
        match (then, next) {
            (Then::Keep(node), _) => self.cells[node] = Some(self.scalar(parser, next)?),
            (_, Peek::String) => parser.known_bytes().map(drop)?,
            (_, Peek::Null) => parser.known_null()?,
            (_, Peek::True | Peek::False) => parser.known_bool(next).map(drop)?,
            _ => parser.known_skip(next)?,
        }
        Ok(())
    }

    fn scalar(&mut self, parser: &mut Jiter, next: Peek) -> Result<Cell, Declined> {
        Ok(match next {
            Peek::String => {
                let (start, text) = (self.texts.len(), parser.known_str()?);
                self.texts.push_str(text);
                Cell::Text {
                    start,
                    length: text.len() as u32,
                }
            }
            Peek::Null => parser.known_null().map(|()| Cell::Missing)?,
            Peek::True | Peek::False => Cell::Boolean(parser.known_bool(next)?),
            Peek::Object | Peek::Array => return Err(Declined),
            _ => match parser.known_number(next)? {
                NumberAny::Int(NumberInt::Int(number)) => Cell::Integer(number),
                NumberAny::Float(number) if number.is_finite() => Cell::Float(number),
                NumberAny::Float(_) => return Err(Declined),
            },
        })
    }
}
