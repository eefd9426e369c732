//! Makes any name safe to show, and estimates how wide it will be.

const MOST_CHARACTERS: usize = 40;
const MOST_CHARACTERS_IN_LINE: usize = 160;

/// XML cannot hold most control characters even as references, and the others here would reorder or break the
/// text around them.
fn is_unprintable(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

fn printable(text: &str) -> impl Iterator<Item = char> {
    text.chars().flat_map(|character| {
        let escape = is_unprintable(character).then(|| character.escape_default());
        let plain = escape.is_none().then_some(character);
        escape.into_iter().flatten().chain(plain)
    })
}

/// `text` as the content of an SVG element. A character that cannot be shown is spelled out, as in `\n`.
///
/// ```
/// assert_eq!(dbam_draw::escape_text("a < b\n"), r"a &lt; b\n");
/// ```
pub fn escape_text(text: &str) -> String {
    let mut content = String::new();
    for character in printable(text) {
        match character {
            '&' => content.push_str("&amp;"),
            '<' => content.push_str("&lt;"),
            '>' => content.push_str("&gt;"),
            other => content.push(other),
        }
    }
    content
}

/// A long name loses its middle, since names often differ only at the end.
pub fn shortened(name: &str) -> String {
    shortened_to(MOST_CHARACTERS, name)
}

/// As [`shortened`], for text that has a line to itself.
pub fn shortened_line(text: &str) -> String {
    shortened_to(MOST_CHARACTERS_IN_LINE, text)
}

fn shortened_to(most: usize, name: &str) -> String {
    let length = name.chars().count();
    if length <= most {
        return name.to_owned();
    }
    let tail = most / 4;
    name.chars().take(most - tail - 1).chain(['…']).chain(name.chars().skip(length - tail)).collect()
}

/// The viewer chooses the font, so this errs on the wide side of a common sans-serif.
pub fn width(text: &str, font_size: f32) -> f32 {
    let ems = printable(text).map(|character| match character {
        'i' | 'j' | 'l' | '.' | ',' | ':' | ';' | '\'' | '|' | '!' | 'I' | ' ' => 0.29,
        'f' | 't' | 'r' | '(' | ')' | '[' | ']' | '{' | '}' | '-' | '"' | '/' | '\\' => 0.37,
        'm' | 'w' | 'M' | 'W' | '%' | '@' => 0.92,
        'A'..='Z' | '&' => 0.72,
        ' '..='~' => 0.58,
        ..'\u{1100}' => 0.68,
        _ => 1.05,
    });
    ems.sum::<f32>() * font_size
}

/// A count with its thousands set apart.
pub fn grouped(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}
