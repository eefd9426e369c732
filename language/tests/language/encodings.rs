//! Files read the same, however an editor saved them.

use dbam_bigraph::Ports;
use dbam_language::{Error, Model, Options};

use crate::support::*;

const CLEAN: &str = "# Café “Zoë”\nctrl Room = 0;\natomic fun ctrl Guest(name) = 0;\n\
                     react go = Guest(\"Ann\") --> 1; # ½\nbig s = Room.Guest(\"Ann\");\n\
                     begin brs\n  init s;\n  rules = [ {go} ];\nend\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<Model, Error> {
    in_file("model.big", bytes, |path| Model::read(path, &Options::default()))
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn windows_1252(text: &str) -> Vec<u8> {
    encoding_rs::WINDOWS_1252.encode(text).0.into_owned()
}

fn ways_to_save(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let marked = format!("\u{feff}{text}");
    vec![
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16LE without a mark", utf16(text, u16::to_le_bytes)),
        ("UTF-16BE without a mark", utf16(text, u16::to_be_bytes)),
        ("byte-order mark", marked.into()),
        ("Windows-1252", windows_1252(text)),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("tabs", text.replace(' ', "\t").into()),
        ("no final newline", text.trim_end().into()),
    ]
}

fn ways_to_save_a_model(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let unbroken = text.replace(' ', "\u{a0}");
    let mut ways = ways_to_save(text);
    ways.extend([("Latin-1 no-break spaces", windows_1252(&unbroken)), ("no-break spaces", unbroken.into())]);
    ways
}

#[test]
fn a_model_reads_as_the_clean_file_does() {
    let clean = load(CLEAN);
    for (way, bytes) in ways_to_save_a_model(CLEAN) {
        let model = read(bytes).unwrap_or_else(|error| panic!("{way}: {error}"));
        assert_eq!((&model.system, &model.state), (&clean.system, &clean.state), "{way}");
        assert_eq!(model.warnings, [], "{way}");
        assert_eq!(load(&as_big(&model)).state, clean.state, "{way}");
    }
}

#[test]
fn an_error_has_the_same_place_in_each() {
    for (way, bytes) in ways_to_save_a_model(&CLEAN.replace("= Room.", "= Rom.")) {
        let error = read(bytes).unwrap_err();
        let first = &error.diagnostics()[0];
        assert_eq!((first.line(), first.column()), (Some(5), Some(9)), "{way}");
    }
}

#[test]
fn a_json_state_reads_as_the_clean_file_does() {
    let clean = load(&CLEAN.replace("Ann", "Zoë"));
    for (way, bytes) in ways_to_save(&as_json(&clean)) {
        let model = replaced(&clean, "STATE.JSON", bytes).unwrap_or_else(|error| panic!("{way}: {error}"));
        assert!(same_state(&model, &clean, Ports::Ordered), "{way}");
    }
}

#[test]
fn a_guessed_code_page_in_a_string_gets_a_warning() {
    let text = CLEAN.replace("Ann", "Zoë");
    let model = read(windows_1252(&text)).unwrap();
    assert_eq!(model.system, load(&text).system);
    assert!(matches!(&model.warnings[..], [one] if one.line() == Some(4) && one.message().contains("1252")));
}

#[test]
fn utf16_that_is_cut_short_is_refused() {
    let mut bytes = utf16(CLEAN, u16::to_le_bytes);
    bytes.pop();
    assert!(read(bytes).unwrap_err().to_string().contains("UTF-16LE"));
}
