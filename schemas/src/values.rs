//! A control's arguments, packed so that they can stand wherever an [`Address`] can.
//!
//! Each value is one *word*: an address whose owner is no partition. Equal values have equal words in every
//! process, so a word can be a column of a key, and no table of values has to be kept or shared.
//!
//! A number, or a text of up to 10 bytes, is all in its word. The word of a longer text is an 80-bit hash. The
//! text itself is then spelt out in further words, which travel behind the others as their *texts*.
//!
//! ```
//! use dbam_bigraph::Value;
//! use dbam_schemas::values::{Words, pack_all, split, unpack};
//!
//! let values = [Value::Int(41), Value::Text("a vehicle with a long name".to_owned())];
//! let mut packed = Words::new();
//! pack_all(&values, &mut packed);
//! let (words, texts) = split(&packed);
//! assert_eq!(words.iter().filter_map(|&word| unpack(word, texts)).collect::<Vec<_>>(), values);
//! ```

use dbam_bigraph::Value;
use siphasher::sip128::SipHasher13;
use smallvec::SmallVec;

use crate::{Address, ComponentId, ComponentKind, PartitionId};

/// Addresses and words, as a node or a key holds them.
pub type Words = SmallVec<[Address; 2]>;

const PAYLOAD_BYTES: usize = 10;
/// So much of a payload is in a word's id, and the rest in its owner.
const LOW_BITS: u32 = 56;
const LOW_MASK: u64 = (1 << LOW_BITS) - 1;
const TAG_SHIFT: u32 = 58;
/// Set in the owner of every word.
const VALUE_FLAG: u32 = 1 << 31;

const INT: u8 = 0;
const FLOAT: u8 = 1;
const LONG_TEXT: u8 = 2;
/// Plus its length.
const SHORT_TEXT: u8 = 16;
/// Begins the spelling of the long text with the same payload.
const SPELLING: u8 = 32;
/// Plus its length: the next bytes of that text.
const PIECE: u8 = 48;

/// Tables hash only the id, so the owner's part of the payload is mixed into it.
#[inline]
fn spread(high: u32) -> u64 {
    u64::from(high).wrapping_mul(0x9e37_79b9_7f4a_7c15) & LOW_MASK
}

/// The id has the kind of an outer name, whose points nothing counts.
#[inline]
fn word(tag: u8, payload: u128) -> Address {
    let (low, high) = (payload as u64 & LOW_MASK, (payload >> LOW_BITS) as u32 & 0xff_ffff);
    let bits = u64::from(tag) << TAG_SHIFT | (low ^ spread(high)) << 2 | ComponentKind::Name as u64;
    Address::new(ComponentId::from_bits(bits), PartitionId(VALUE_FLAG | high))
}

#[inline]
fn tag(word: Address) -> u8 {
    (word.id().bits() >> TAG_SHIFT) as u8
}

#[inline]
fn payload(word: Address) -> u128 {
    let high = word.owner().0 & !VALUE_FLAG;
    u128::from(high) << LOW_BITS | u128::from(word.id().bits() >> 2 & LOW_MASK ^ spread(high))
}

fn word_of_bytes(first_tag: u8, bytes: &[u8]) -> Address {
    let mut padded = [0; 16];
    padded[..bytes.len()].copy_from_slice(bytes);
    word(first_tag + bytes.len() as u8, u128::from_le_bytes(padded))
}

fn bytes_of(first_tag: u8, word: Address) -> impl Iterator<Item = u8> {
    payload(word).to_le_bytes().into_iter().take(usize::from(tag(word) - first_tag))
}

impl Address {
    /// Whether it is a [word](crate::values), and so names no component.
    #[inline]
    pub fn is_value(self) -> bool {
        self.owner().0 >> 24 == VALUE_FLAG >> 24
    }
}

/// The word of a value.
#[inline]
pub fn pack(value: &Value) -> Address {
    match value {
        Value::Int(value) => word(INT, (*value as u64).into()),
        // Adding zero turns -0.0 into 0.0, which it equals.
        Value::Float(value) => word(FLOAT, (value + 0.0).to_bits().into()),
        Value::Text(text) if text.len() <= PAYLOAD_BYTES => word_of_bytes(SHORT_TEXT, text.as_bytes()),
        Value::Text(text) => word(LONG_TEXT, SipHasher13::new().hash(text.as_bytes()).as_u128()),
    }
}

/// Appends the word of each value, and then their texts.
pub fn pack_all(values: &[Value], packed: &mut Words) {
    let start = packed.len();
    packed.extend(values.iter().map(pack));
    for (position, value) in values.iter().enumerate() {
        if let (Value::Text(text), true) = (value, is_long(packed[start + position])) {
            packed.push(word(SPELLING, payload(packed[start + position])));
            packed.extend(text.as_bytes().chunks(PAYLOAD_BYTES).map(|piece| word_of_bytes(PIECE, piece)));
        }
    }
}

/// Whether the word is that of a text which does not fit in it.
#[inline]
pub fn is_long(word: Address) -> bool {
    word.is_value() && tag(word) == LONG_TEXT
}

/// Addresses and words, and the texts behind them.
#[inline]
pub fn split(packed: &[Address]) -> (&[Address], &[Address]) {
    let is_text = |word: &Address| word.is_value() && tag(*word) >= SPELLING;
    match packed.last() {
        Some(last) if is_text(last) => packed.split_at(packed.iter().position(is_text).unwrap_or(0)),
        _ => (packed, &[]),
    }
}

/// The part of `texts` that spells a long text out. It is empty for any other word, or if the text is not there.
pub fn spelling(long: Address, texts: &[Address]) -> &[Address] {
    let first = is_long(long).then(|| word(SPELLING, payload(long)));
    let Some(start) = texts.iter().position(|&known| Some(known) == first) else { return &[] };
    let pieces = texts[start + 1..].iter().take_while(|&&piece| tag(piece) >= PIECE).count();
    &texts[start..=start + pieces]
}

/// The value of a word, unless it is malformed or its text is not among `texts`.
#[inline]
pub fn unpack(word: Address, texts: &[Address]) -> Option<Value> {
    match tag(word) {
        INT => Some(Value::Int(payload(word) as i64)),
        FLOAT => Some(Value::Float(f64::from_bits(payload(word) as u64))),
        _ => unpack_text(word, texts).map(Value::Text),
    }
}

fn unpack_text(word: Address, texts: &[Address]) -> Option<String> {
    let bytes = match tag(word) {
        LONG_TEXT => {
            spelling(word, texts).get(1..)?.iter().flat_map(|&piece| bytes_of(PIECE, piece)).collect()
        }
        SHORT_TEXT..SPELLING => bytes_of(SHORT_TEXT, word).collect(),
        _ => return None,
    };
    String::from_utf8(bytes).ok()
}

/// The values that [`pack_all`] packed, unless it cannot have written just this.
pub fn unpack_all(packed: &[Address]) -> Option<Vec<Value>> {
    let (words, texts) = split(packed);
    let values: Vec<_> = words.iter().map(|&word| unpack(word, texts)).collect::<Option<_>>()?;
    let mut again = Words::new();
    pack_all(&values, &mut again);
    (*again == *packed).then_some(values)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn samples() -> Vec<Value> {
        let ints = [0, 1, -1, 255, 1 << 56, i64::MIN, i64::MAX].map(Value::Int);
        let floats = [0.0, 1.0, -1.0, 5e-324, f64::MAX, f64::INFINITY].map(Value::Float);
        let texts = (0..32).flat_map(|length| ["\0".repeat(length + 1), "é".repeat(length)]).map(Value::Text);
        ints.into_iter().chain(floats).chain(texts).collect()
    }

    #[test]
    fn every_value_has_a_word_of_its_own_and_comes_back() {
        let (values, mut packed) = (samples(), Words::new());
        pack_all(&values, &mut packed);
        assert_eq!(unpack_all(&packed).as_ref(), Some(&values));
        assert_eq!(split(&packed).0.iter().collect::<HashSet<_>>().len(), values.len());
        assert!(packed.iter().all(|word| word.is_value() && word.id() != ComponentId::NONE));
        assert_eq!(pack(&Value::Float(-0.0)), pack(&Value::Float(0.0)));
        assert!(!Address::NONE.is_value());
    }

    #[test]
    fn a_text_that_is_cut_or_changed_is_refused() {
        let mut packed = Words::new();
        pack_all(&[Value::Text("twenty-five bytes of text".to_owned())], &mut packed);
        assert!((1..packed.len()).all(|length| unpack_all(&packed[..length]).is_none()));
        packed.swap(2, 3);
        assert_eq!(unpack_all(&packed), None);
    }
}
