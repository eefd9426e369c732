//! Colours. Red is kept for highlights and green for links.

pub const PAPER: &str = "#fff";
pub const INK: &str = "#1f2430";
pub const FAINT_INK: &str = "#667080";
pub const SITE: &str = "#d9dce1";
pub const LINK: &str = "#1e8a4c";
pub const HIGHLIGHT: &str = "#d81b3c";

/// An outline, with a pale fill for what holds others and a stronger one for what does not.
#[derive(Clone, Copy)]
pub struct Hue {
    pub outline: &'static str,
    pub pale: &'static str,
    pub strong: &'static str,
}

const HUES: [[&str; 3]; 12] = [
    ["#3b6fb0", "#edf3fb", "#cfe0f5"],
    ["#bd7518", "#fdf4e4", "#fadfb0"],
    ["#7d58b0", "#f4effb", "#e0d3f3"],
    ["#1f8791", "#e8f6f7", "#bfe6e9"],
    ["#b0558c", "#fbeff6", "#f3d0e5"],
    ["#7f8420", "#f7f8e4", "#e6e9ae"],
    ["#596779", "#f2f4f7", "#d8dee7"],
    ["#96603f", "#f8f0ea", "#e8cfbd"],
    ["#4a4fc0", "#eeeefd", "#c6c8f8"],
    ["#a88d00", "#fffbdc", "#fcee90"],
    ["#1787c2", "#e6f6fe", "#aee0fa"],
    ["#c9623a", "#fff0e9", "#ffc9b0"],
];

/// Colours repeat after this many.
pub const HUE_COUNT: usize = HUES.len();

pub fn hue(number: usize) -> Hue {
    let [outline, pale, strong] = HUES[number % HUE_COUNT];
    Hue { outline, pale, strong }
}
