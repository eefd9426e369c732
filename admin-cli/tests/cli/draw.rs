//! `dbam draw` on a model.

use roxmltree::Document;

use crate::support::{JOBS, RING, Workdir};

/// The text of a picture, which must be well-formed.
pub fn words(svg: &str) -> Vec<String> {
    words_with(svg, |_| true)
}

fn words_with(svg: &str, is_wanted: impl Fn(&roxmltree::Node) -> bool) -> Vec<String> {
    let document = Document::parse(svg).unwrap();
    let texts = document.descendants().filter(|node| node.has_tag_name("text")).filter(is_wanted);
    texts.filter_map(|node| Some(node.text()?.to_owned())).collect()
}

#[test]
fn a_state_goes_to_a_file_or_to_standard_output() {
    let workdir = Workdir::with("model.big", JOBS);
    assert_eq!(workdir.json("draw model.big --out jobs.svg")["folded_nodes"], 0);
    assert_eq!(workdir.text("draw model.big"), workdir.read("jobs.svg"));
    assert_eq!(words(&workdir.read("jobs.svg")), ["0", "Job", "Job", "Job"]);
    assert_eq!(workdir.json("draw model.big -c jobs=100 --width 10")["folded_nodes"], 90);
    assert!(words(&workdir.text("draw model.big --partitions 2")).contains(&"partition".to_owned()));
}

#[test]
fn a_listed_match_is_highlighted_even_below_the_fold() {
    let workdir = Workdir::with("model.big", RING);
    let listed = workdir.json("matches model.big --list");
    let id = listed["rules"]["walk"]["matches"][0]["id"].as_str().unwrap();
    let svg = workdir.text(&format!("draw model.big --match {id} --ids --depth 1"));
    let bold = words_with(&svg, |text| text.has_attribute("font-weight"));
    let mut shown: Vec<_> = bold.iter().map(|label| label.split_once(" · ").unwrap().1).collect();
    let mut matched: Vec<_> = id.split('-').filter(|part| part.starts_with('n')).collect();
    shown.sort_unstable();
    matched.sort_unstable();
    assert_eq!(shown, matched);
}

#[test]
fn a_rule_is_found_by_its_name_or_its_instance() {
    let workdir = Workdir::with_example("courier.big");
    assert_eq!(words(&workdir.text("draw model.big --rule sprint"))[0], "sprint(0)");
    let later = words(&workdir.text("draw model.big --rule sprint(2)"));
    assert!(["At(2)", "9", "At(3)"].iter().all(|&word| later.contains(&word.to_owned())), "{later:?}");
}

#[test]
fn the_overlay_shows_the_traffic_of_a_run() {
    let workdir = Workdir::with("model.big", RING);
    let totals = |flags| words(&workdir.text(&format!("draw model.big --overlay {flags}"))).pop().unwrap();
    assert!(totals("--steps 20").starts_with("In all: 0 messages"));
    assert!(!totals("--steps 20 --partitions 3 --strategy hash --seed 1").starts_with("In all: 0 "));
}

#[test]
fn what_cannot_be_drawn_is_refused() {
    let workdir = Workdir::with("model.big", JOBS);
    workdir.refuses(1, "draw model.big --rule rest", "no rule");
    workdir.refuses(1, "draw model.big --match n99", "no n99");
    workdir.refuses(1, "draw model.big --out absent/jobs.svg", "its folder does not exist");
    workdir.refuses(2, "draw model.big --out jobs.png", ".svg");
    workdir.refuses(2, "draw model.big --width 0", "--width");
    workdir.refuses(2, "draw model.big --steps 3", "--overlay");
    workdir.refuses(2, "draw model.big --rule work --overlay", "cannot be used with");
    workdir.refuses(2, "draw -m city --partitions 2", "cannot be used with");
}
