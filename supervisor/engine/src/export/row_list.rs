//! The ids and versions of the rows that an export holds. They are on disk, since there may be any number.

use std::fs::File;
use std::io::{BufReader, BufWriter, ErrorKind, Read, Seek, Write};

use sentra_shared::error::{Context, Result};
use sentra_store::Versions;

/// Rows removed in one transaction. A run's writes to the ledger wait for no more than that.
const BATCH: usize = 2000;
const TROUBLE: &str = "cannot keep the list of exported rows in SENTRA_HOME";

pub struct RowList(BufWriter<File>);

pub struct Batches(BufReader<File>);

impl RowList {
    pub fn new(scratch: File) -> Self {
        Self(BufWriter::new(scratch))
    }

    pub fn add(&mut self, id: i64, version: i64) -> Result<()> {
        self.0.write_all([id.to_le_bytes(), version.to_le_bytes()].as_flattened()).context(TROUBLE)
    }

    pub fn finish(self) -> Result<Batches> {
        let mut file = self.0.into_inner().context(TROUBLE)?;
        file.rewind().context(TROUBLE)?;
        Ok(Batches(BufReader::new(file)))
    }
}

impl Batches {
    pub fn next(&mut self) -> Result<Option<Versions>> {
        let (mut rows, mut row) = (Versions::default(), [[0; 8]; 2]);
        while rows.ids.len() < BATCH {
            match self.0.read_exact(row.as_flattened_mut()) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => break,
                read => read.context(TROUBLE)?,
            }
            rows.ids.push(i64::from_le_bytes(row[0]));
            rows.versions.push(i64::from_le_bytes(row[1]));
        }
        Ok((!rows.ids.is_empty()).then_some(rows))
    }
}
