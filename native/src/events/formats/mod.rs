//! A reader for each format. It keeps the values in use and checks all the others, and gives None
//! for a record that it declines.

pub mod access_log;
pub mod avro;
mod cursor;
pub mod json;
mod layouts;
pub mod logfmt;
pub mod protobuf;
pub mod registry;
