//! The paths in use as a tree of keys, and what a record has at each of its nodes.

use std::mem::take;
use std::sync::Arc;

use super::cells::{Cell, Cells};
use crate::padded::PADDING;

/// The record itself.
pub const ROOT: usize = 0;
const USUAL_TEXT_BYTES: usize = 24;

#[derive(Default)]
struct Node {
    children: Vec<(Box<[u8]>, usize)>,
    is_field: bool,
}

pub struct Paths {
    nodes: Vec<Node>,
    /// For each field, the nodes that its path can mean. The first with a value counts.
    fields: Vec<Vec<usize>>,
}

impl Paths {
    /// From each field's chains of keys.
    pub fn new(fields: &[Vec<Vec<String>>]) -> Self {
        let mut paths = Self {
            nodes: vec![Node::default()],
            fields: Vec::new(),
        };
        for chains in fields {
            let ends = chains.iter().map(|chain| paths.add(chain)).collect();
            paths.fields.push(ends);
        }
        paths
    }

    fn add(&mut self, chain: &[String]) -> usize {
        let end = chain.iter().fold(ROOT, |parent, key| {
            self.child(parent, key.as_bytes()).unwrap_or_else(|| {
                let child = self.nodes.len();
                self.nodes[parent]
                    .children
                    .push((key.as_bytes().into(), child));
                self.nodes.push(Node::default());
                child
            })
        });
        self.nodes[end].is_field = true;
        end
    }

    #[inline]
    pub fn child(&self, parent: usize, key: &[u8]) -> Option<usize> {
        let mut children = self.nodes[parent].children.iter();
        children
            .find(|(name, _)| **name == *key)
            .map(|(_, child)| *child)
    }

    /// Each node that has this key, with the child that it leads to.
    pub fn steps(&self, key: &str) -> Steps {
        let step = |parent| Some((parent, self.child(parent, key.as_bytes())?));
        Steps((0..self.nodes.len()).filter_map(step).collect())
    }

    pub fn is_field(&self, node: usize) -> bool {
        self.nodes[node].is_field
    }
}

/// Where a key that is known beforehand leads. Most lead nowhere.
pub struct Steps(Vec<(usize, usize)>);

impl Steps {
    #[inline]
    pub fn after(&self, parent: Option<usize>) -> Option<usize> {
        let step = self.0.iter().find(|(from, _)| Some(*from) == parent);
        step.map(|(_, child)| *child)
    }
}

/// The cells that a batch has at each node, up to the record at hand, and their texts.
///
/// A node takes one value. Formats differ on what a second means, so that record is declined.
pub struct Found<'a> {
    pub paths: &'a Paths,
    pub row: usize,
    count: usize,
    /// Each ends with the last record that had a value there.
    columns: Vec<Vec<Cell>>,
    texts: Vec<u8>,
}

impl<'a> Found<'a> {
    pub fn new(paths: &'a Paths, count: usize) -> Self {
        Self {
            paths,
            row: 0,
            count,
            columns: vec![Vec::new(); paths.nodes.len()],
            texts: Vec::with_capacity(USUAL_TEXT_BYTES * paths.fields.len() * count),
        }
    }

    /// A column for each field.
    pub fn finish(mut self) -> Vec<Cells> {
        self.texts.shrink_to_fit();
        let texts = Arc::new(self.texts);
        let field = |meanings: &Vec<usize>| {
            let columns = meanings.iter().map(|node| take(&mut self.columns[*node]));
            let mut columns = columns.filter(|column| !column.is_empty());
            let mut cells = columns.next().unwrap_or_default();
            cells.resize(self.count, Cell::Missing);
            for column in columns {
                let unfilled = cells
                    .iter_mut()
                    .zip(column)
                    .filter(|(cell, _)| matches!(cell, Cell::Missing));
                unfilled.for_each(|(cell, later)| *cell = later);
            }
            Cells::new(cells, vec![Arc::clone(&texts)])
        };
        self.paths.fields.iter().map(field).collect()
    }

    /// Forget what the record at hand has had.
    pub fn clear(&mut self) {
        self.columns
            .iter_mut()
            .for_each(|column| column.truncate(self.row));
    }

    #[inline(always)]
    pub fn has(&self, node: usize) -> bool {
        self.columns[node].len() > self.row
    }

    /// The node has an object or an array. Only Python gives one of those as a value.
    #[inline]
    pub fn enter(&mut self, node: usize) -> Option<()> {
        require(!self.paths.is_field(node))?;
        if node == ROOT {
            Some(())
        } else {
            self.set(node, Cell::Missing)
        }
    }

    #[inline(always)]
    pub fn set(&mut self, node: usize, cell: Cell) -> Option<()> {
        if self.columns[node].len() != self.row || self.row == 0 {
            self.catch_up(node)?;
        }
        self.columns[node].push(cell);
        Some(())
    }

    /// The root has no cells, so this is where a record that is no object is declined.
    #[inline(never)]
    fn catch_up(&mut self, node: usize) -> Option<()> {
        require(node != ROOT && !self.has(node))?;
        let column = &mut self.columns[node];
        column.reserve_exact(self.count - column.len());
        column.resize(self.row, Cell::Missing);
        Some(())
    }

    /// The node's text is the UTF-8 that `write` appends.
    #[inline(always)]
    pub fn write(
        &mut self,
        node: usize,
        write: impl FnOnce(&mut Vec<u8>) -> Option<()>,
    ) -> Option<()> {
        let start = self.texts.len().try_into().ok()?;
        write(&mut self.texts)?;
        let length = (self.texts.len() - start as usize).try_into().ok()?;
        self.set(
            node,
            Cell::Text {
                buffer: 0,
                start,
                length,
            },
        )
    }

    /// Of a text that is known to be UTF-8.
    #[inline]
    pub fn text(&mut self, node: usize, text: &[u8]) -> Option<()> {
        self.write(node, |texts| {
            texts.extend_from_slice(text);
            Some(())
        })
    }

    /// As `text`, of the first bytes. Copying a fixed length needs neither a call nor a branch.
    #[inline(always)]
    pub fn head(&mut self, node: usize, bytes: &[u8], length: usize) -> Option<()> {
        match bytes.first_chunk::<PADDING>() {
            Some(chunk) if length <= PADDING => self.write(node, |texts| {
                let end = texts.len() + length;
                texts.extend_from_slice(chunk);
                texts.truncate(end);
                Some(())
            }),
            _ => self.text(node, &bytes[..length]),
        }
    }

    /// What is not finite is written in JSON as null.
    pub fn double(&mut self, node: usize, number: f64) -> Option<()> {
        let cell = number.is_finite().then_some(Cell::Float(number));
        self.set(node, cell.unwrap_or(Cell::Missing))
    }

    /// As the double that is written like it.
    pub fn single(&mut self, node: usize, number: f32) -> Option<()> {
        self.double(node, zmij::Buffer::new().format(number).parse().ok()?)
    }
}

#[inline]
pub fn utf8(text: &[u8]) -> Option<&[u8]> {
    (text.is_ascii() || str::from_utf8(text).is_ok()).then_some(text)
}

/// Declines the record unless this holds.
#[inline]
pub fn require(holds: bool) -> Option<()> {
    holds.then_some(())
}
