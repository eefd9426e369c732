//! From a file's bytes to text, whichever way its editor saved it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::Error;
use crate::diagnostic::{Problem, Report};
use crate::syntax::string_around;

pub(crate) struct Decoded {
    pub text: String,
    /// The offsets in `text`, ascending, of the characters that were not UTF-8 and were taken for
    /// Windows-1252.
    guesses: Vec<usize>,
}

impl Decoded {
    /// In a comment the code page does not matter. In a string it does, and the file does not say which it is.
    pub fn report(&self) -> Report {
        let message =
            "this string is not UTF-8, and was read as Windows-1252; save the file as UTF-8 to be sure";
        let warning = string_around(&self.text, &self.guesses).map(|at| Problem::new(at, message));
        Report { errors: Vec::new(), warnings: warning.into_iter().collect() }
    }
}

pub(crate) fn read(path: &Path, most_bytes: u64) -> Result<Decoded, Error> {
    let refuse = |message: String| Error::in_file(&path.display().to_string(), message);
    let bytes = read_bytes(path, most_bytes).map_err(|error| refuse(format!("cannot be read: {error}")))?;
    decode(bytes).map_err(refuse)
}

fn read_bytes(path: &Path, most_bytes: u64) -> io::Result<Vec<u8>> {
    let too_large = || io::Error::other(format!("it is larger than {most_bytes} bytes"));
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    if length > most_bytes {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(length as usize + 1)?;
    // A pipe has no length to check beforehand.
    file.take(most_bytes.saturating_add(1)).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > most_bytes { Err(too_large()) } else { Ok(bytes) }
}

fn decode(mut bytes: Vec<u8>) -> Result<Decoded, String> {
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or_else(|| (unmarked_encoding(&bytes), 0));
    bytes.drain(..mark);
    if encoding != UTF_8 {
        let text = encoding
            .decode_without_bom_handling_and_without_replacement(&bytes)
            .ok_or_else(|| format!("is not text: it starts like {}, but is not", encoding.name()))?;
        return Ok(Decoded { text: text.into_owned(), guesses: Vec::new() });
    }
    Ok(match String::from_utf8(bytes) {
        Ok(text) => Decoded { text, guesses: Vec::new() },
        Err(error) => decode_legacy(error.as_bytes()),
    })
}

/// A model is mostly ASCII, so in UTF-16 most of its odd or its even bytes are zero.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    let units = bytes[..bytes.len().min(4096)].chunks_exact(2);
    let zeros = |half: usize| units.clone().filter(|unit| unit[half] == 0 && unit[1 - half] != 0).count();
    let (high_first, low_first) = (zeros(0), zeros(1));
    match high_first.max(low_first) * 8 > units.len() {
        true if high_first > low_first => UTF_16BE,
        true => UTF_16LE,
        false => UTF_8,
    }
}

/// Keeps what is valid UTF-8, so that one pasted byte in a comment does not garble every string.
fn decode_legacy(bytes: &[u8]) -> Decoded {
    let mut decoded = Decoded { text: String::with_capacity(bytes.len()), guesses: Vec::new() };
    for chunk in bytes.utf8_chunks() {
        decoded.text.push_str(chunk.valid());
        if !chunk.invalid().is_empty() {
            decoded.guesses.push(decoded.text.len());
            decoded.text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
        }
    }
    decoded
}
