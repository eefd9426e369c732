//! The journal file of an embedded run.
//!
//! After a signature come frames, each a 64-bit little-endian length and an encoded value: the definition and
//! settings, each partition's checkpoint, and then batches of records. An empty frame marks a point where the
//! machine was at rest, and a whole file ends with one.

use std::io::{BufWriter, ErrorKind, Read, Write};
use std::sync::Arc;

use dbam_schemas::record::{Checkpoint, Definition, Record};
use dbam_schemas::{PartitionId, Settings, codec};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Allocation, Error, Program};

const SIGNATURE: &[u8; 8] = b"DBAMJRNL";

pub(crate) struct JournalWriter(BufWriter<Box<dyn Write + Send>>);

impl JournalWriter {
    pub fn begin(
        output: Box<dyn Write + Send>,
        program: &Program,
        allocation: &Allocation,
    ) -> Result<Self, Error> {
        let mut writer = Self(BufWriter::with_capacity(1 << 16, output));
        writer.0.write_all(SIGNATURE)?;
        writer.value(&(&program.definition, &program.settings))?;
        (0..program.settings.partitions)
            .try_for_each(|partition| writer.value(&allocation.checkpoint(PartitionId(partition))))?;
        Ok(writer)
    }

    fn value(&mut self, value: &impl Serialize) -> Result<(), Error> {
        self.frame(&codec::encode(value))
    }

    /// Encoding is left to the caller, who can do it without holding the writer.
    pub fn encode_batch(partition: PartitionId, records: &[Record]) -> Vec<u8> {
        codec::encode(&(partition, records))
    }

    pub fn frame(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.0.write_all(&(bytes.len() as u64).to_le_bytes())?;
        Ok(self.0.write_all(bytes)?)
    }

    pub fn rest(&mut self) -> Result<(), Error> {
        self.frame(&[])?;
        Ok(self.0.flush()?)
    }
}

/// Reads a journal file that [`Embedded`](crate::Embedded) wrote.
pub struct JournalReader<R> {
    input: R,
    at_rest: bool,
    frame: Vec<u8>,
    format: u16,
}

fn cut_short() -> Error {
    Error::Journal(
        "the journal is cut short: the run that wrote it did not end cleanly, or the file is damaged"
            .to_owned(),
    )
}

impl<R: Read> JournalReader<R> {
    /// Also returns the program and the checkpoints that the history starts from.
    pub fn open(mut input: R) -> Result<(Self, Arc<Program>, Vec<Checkpoint>), Error> {
        let mut signature = [0; 8];
        match input.read_exact(&mut signature) {
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error.into()),
            _ if signature != *SIGNATURE => {
                return Err(Error::Journal("this is not a dbam journal".to_owned()));
            }
            _ => {}
        }
        let mut reader = Self { input, at_rest: false, frame: Vec::new(), format: codec::FORMAT_VERSION };
        let (definition, settings): (Definition, Settings) = reader.next_value()?.ok_or_else(cut_short)?;
        let program = Program::new(definition, settings)?;
        let checkpoints =
            (0..program.settings.partitions).map(|_| reader.next_value()?.ok_or_else(cut_short));
        let checkpoints = checkpoints.collect::<Result<_, _>>()?;
        Ok((reader, program, checkpoints))
    }

    /// The next batch of one partition's records. A file that is cut short or damaged is an error.
    pub fn next_batch(&mut self) -> Result<Option<(PartitionId, Vec<Record>)>, Error> {
        self.next_value()
    }

    /// The format version of the last thing that was read.
    pub fn format(&self) -> u16 {
        self.format
    }

    /// Reads only what is there, so a damaged length allocates nothing.
    fn fill(&mut self, length: u64) -> Result<bool, Error> {
        self.frame.clear();
        Ok(self.input.by_ref().take(length).read_to_end(&mut self.frame)? as u64 == length)
    }

    fn next_value<T: DeserializeOwned>(&mut self) -> Result<Option<T>, Error> {
        loop {
            self.fill(8)?;
            let length = match self.frame.as_slice().try_into() {
                Ok(bytes) => u64::from_le_bytes(bytes),
                Err(_) if self.frame.is_empty() && self.at_rest => return Ok(None),
                Err(_) => return Err(cut_short()),
            };
            self.at_rest = length == 0;
            if !self.at_rest {
                return if self.fill(length)? {
                    self.format = codec::version_of(&self.frame)?;
                    Ok(Some(codec::decode(&self.frame)?))
                } else {
                    Err(cut_short())
                };
            }
        }
    }
}
