//! The one place that turns values into bytes: a format version, a CRC-32 of the body, and the body in
//! bincode's standard encoding.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// The version that this release writes.
pub const FORMAT_VERSION: u16 = 2;

/// The oldest version that it reads. Version 2 only adds variants to version 1, so one decoder serves both.
const OLDEST_VERSION: u16 = 1;

const HEADER_BYTES: usize = 6;
/// Bounds what a damaged length can make the decoder allocate.
const DECODE_LIMIT_BYTES: usize = 1 << 31;

/// Why bytes could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// A later release wrote them, or they are not ours.
    #[error(
        "format version {0} is unknown to this release, which reads versions {OLDEST_VERSION} to {FORMAT_VERSION}"
    )]
    UnknownVersion(u16),
    /// They changed on the way.
    #[error("the checksum does not match, so the data is damaged or cut short")]
    Damaged,
    /// They are whole, but do not hold what was expected.
    #[error("malformed data: {0}")]
    Malformed(String),
}

/// Encodes `value` in the current format.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    let mut bytes = vec![0; HEADER_BYTES];
    bincode::serde::encode_into_std_write(value, &mut bytes, bincode::config::standard())
        .expect("our types have known lengths, and a Vec takes every write");
    let checksum = crc32fast::hash(&bytes[HEADER_BYTES..]);
    bytes[..2].copy_from_slice(&FORMAT_VERSION.to_le_bytes());
    bytes[2..HEADER_BYTES].copy_from_slice(&checksum.to_le_bytes());
    bytes
}

/// The format version that `bytes` were written in, if this release reads it.
pub fn version_of(bytes: &[u8]) -> Result<u16, DecodeError> {
    let version = u16::from_le_bytes(*bytes.first_chunk().ok_or(DecodeError::Damaged)?);
    let is_known = (OLDEST_VERSION..=FORMAT_VERSION).contains(&version);
    if is_known { Ok(version) } else { Err(DecodeError::UnknownVersion(version)) }
}

/// Decodes what [`encode`] wrote, in this release or an earlier one.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, DecodeError> {
    version_of(bytes)?;
    let (checksum, body) = bytes[2..].split_first_chunk().ok_or(DecodeError::Damaged)?;
    if u32::from_le_bytes(*checksum) != crc32fast::hash(body) {
        return Err(DecodeError::Damaged);
    }
    let config = bincode::config::standard().with_limit::<DECODE_LIMIT_BYTES>();
    match bincode::serde::decode_from_slice(body, config) {
        Ok((value, used)) if used == body.len() => Ok(value),
        Ok(_) => Err(DecodeError::Malformed("bytes are left over".to_owned())),
        Err(error) => Err(DecodeError::Malformed(error.to_string())),
    }
}
