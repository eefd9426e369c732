//! Large states give small pictures.

use dbam_bigraph::{Link, Place};
use dbam_draw::Marks;

use crate::support::{Scene, assert_says};

const SMALL_BYTES: usize = 300_000;

#[test]
fn a_crowd_of_a_million_hides_neither_a_rare_kind_nor_a_highlight() {
    let mut scene = Scene::new();
    let first = scene.add("Job", scene.top, &[]);
    let job = scene.state.control(first);
    let last = (1..1_000_000).map(|_| scene.state.add_node(job, scene.top, &[])).last().unwrap();
    scene.add("Clerk", scene.top, &[]);
    let picture =
        scene.draw(Marks { nodes: &[last], label: Some(&|node| node.0.to_string()), ..Marks::default() });
    assert_says(&picture, &["Clerk · 1000000", "Job · 999999", "+999,969 Job"]);
    assert_eq!(picture.folded_nodes, 999_969);
    assert!(picture.svg.len() < SMALL_BYTES);
}

#[test]
fn a_deep_state_folds_and_skips_down_to_a_highlight() {
    let mut scene = Scene::new();
    let bottom = (0..100_000).fold(scene.top, |parent, _| Place::Node(scene.add("Box", parent, &[])));
    let pearl = scene.add("Pearl", bottom, &[]);
    assert_says(&scene.draw(Marks::default()), &["99,989 nodes"]);
    let picture = scene.draw(Marks { nodes: &[pearl], ..Marks::default() });
    assert_says(&picture, &["99,987 levels", "Pearl"]);
    assert!(picture.svg.len() < SMALL_BYTES);
}

#[test]
fn regions_and_names_are_bounded_too() {
    let mut scene = Scene::new();
    for number in 0..10_000 {
        scene.state.add_root();
        scene.state.add_link(Link::Name(format!("x{number}").into()));
    }
    let picture = scene.draw(Marks::default());
    assert_says(&picture, &["+9,969 more", "9,960 links not shown"]);
    assert!(picture.svg.len() < SMALL_BYTES);
}
