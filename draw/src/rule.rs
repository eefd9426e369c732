//! The picture of a rule: redex, arrow, reactum, conditions and guard.

use dbam_bigraph::{Area, Bigraph, Condition, RuleInstance, SystemKind};

use crate::figure::{Figure, Font, Pen};
use crate::geometry::{Curve, DOWN, Point, RIGHT, point};
use crate::layout::Order;
use crate::palette::INK;
use crate::panel::{Painter, Panel};
use crate::text::{counted, shortened, shortened_line};
use crate::{Marks, Picture, Style};

const ARROW_LENGTH: f32 = 40.0;
const GAP: f32 = 12.0;
/// Sides that are wider than this together go one above the other.
const WIDEST_ROW: f32 = 1000.0;
const MOST_CONDITIONS: usize = 8;
const CLAUSE_FONT: Font = Font { is_italic: true, ..Font::LABEL };

/// Draws a rule of a system of this `kind`, which says whether the arrow carries a weight.
///
/// A site of the reactum has the number of the redex's site that fills it.
pub fn draw_rule(instance: &RuleInstance, kind: SystemKind, style: &Style) -> Picture {
    let (rule, marks) = (&instance.rule, Marks::default());
    let painter = Painter::new(style, &marks, Order::AsWritten);
    let (redex, reactum) =
        (painter.panel(rule.redex(), &[]), painter.panel(rule.reactum(), rule.instantiation()));
    let mut folded_nodes = redex.folded_nodes + reactum.folded_nodes;
    let weight = match rule.rate() {
        _ if kind == SystemKind::Plain => String::new(),
        Some(rate) => shortened(&rate.display(rule.redex().variables()).to_string()),
        None => weight_text(instance.weight),
    };

    let (mut figure, name) = (Figure::default(), shortened(&instance.to_string()));
    figure.text(Point::default(), &name, Font { size: 13.0, is_bold: true, ..Font::LABEL });
    figure.append_below(&sides(redex, &reactum, &weight), 10.0);
    for (position, condition) in rule.conditions().iter().take(MOST_CONDITIONS).enumerate() {
        let pattern = painter.panel(&condition.pattern, &[]);
        folded_nodes += pattern.folded_nodes;
        figure.append_below(&clause(if position == 0 { "if" } else { "and" }, condition, pattern), GAP);
    }
    if let others @ 1.. = rule.conditions().len().saturating_sub(MOST_CONDITIONS) {
        figure.caption(&format!("and {}", counted(others as u64, "more condition")), Font::LABEL);
    }
    if let Some(guard) = guard_text(rule.redex()) {
        let mut line = Figure::default();
        line.text(Point::default(), &guard, CLAUSE_FONT);
        figure.append_below(&line, GAP);
    }
    figure.finish(&format!("The rule {name}"), folded_nodes)
}

fn guard_text(pattern: &Bigraph) -> Option<String> {
    Some(shortened_line(&format!("where {}", pattern.guard()?.display(pattern.variables()))))
}

fn weight_text(weight: f64) -> String {
    let exact = weight.to_string();
    if exact.len() <= 8 { exact } else { format!("{weight:.3e}") }
}

fn sides(redex: Panel, reactum: &Panel, weight: &str) -> Figure {
    let (mut figure, middle) = (redex.figure, redex.sheet.centre());
    let (before, after) = (figure.bounds(), reactum.figure.bounds());
    let is_row = before.size.x + after.size.x <= WIDEST_ROW;
    let (start, heading, length) = match is_row {
        true => (
            point(before.far_corner().x + GAP, middle.y),
            RIGHT,
            ARROW_LENGTH.max(Font::LABEL.measure(weight).x),
        ),
        false => (point(middle.x, before.far_corner().y + GAP), DOWN, ARROW_LENGTH),
    };
    let base = start + heading * (length - 10.0);
    figure.curve(Curve::straight(start, base), Pen::solid(INK, 1.6));
    figure.arrowhead(base, heading * 10.0, INK);
    let (halfway, beyond) = (start + heading * (length / 2.0), start + heading * (length + GAP));
    match weight {
        "" => {}
        _ if is_row => figure.text(halfway - point(0.0, 13.0), weight, Font::LABEL),
        _ => _ = figure.text_from(halfway + point(10.0, 0.0), weight, Font::LABEL),
    }
    let centre = reactum.sheet.centre();
    let entry = if is_row { point(after.corner.x, centre.y) } else { point(centre.x, after.corner.y) };
    figure.insert(&reactum.figure, beyond - entry);
    figure
}

fn clause(conjunction: &str, condition: &Condition, pattern: Panel) -> Figure {
    let (mut figure, y) = (pattern.figure, pattern.sheet.centre().y);
    let (bounds, font) = (figure.bounds(), CLAUSE_FONT);
    let opening = format!("{conjunction}{}", if condition.negated { " no" } else { "" });
    figure.text(point(bounds.corner.x - 8.0 - font.measure(&opening).x / 2.0, y), &opening, font);
    let area = match (condition.area, condition.site()) {
        (_, Some(site)) => format!("in site {}", site.0),
        (Area::Parameters, None) => "in the parameters".to_owned(),
        (Area::Context, None) => "in the context".to_owned(),
    };
    let closing = guard_text(&condition.pattern).map_or(area.clone(), |guard| format!("{guard}, {area}"));
    figure.text_from(point(bounds.far_corner().x + 8.0, y), &closing, font);
    figure
}
