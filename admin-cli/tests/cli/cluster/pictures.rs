//! `dbam draw -m`.

use super::Cluster;
use crate::draw::words;
use crate::support::{RING, Workdir};

#[test]
fn a_loaded_machine_is_drawn_with_its_owners_rules_and_traffic() {
    let cluster = Cluster::start(Workdir::with("model.big", RING), 1);
    let layout = "--partitions 3 --strategy hash --seed 1";
    cluster.text(&format!("load model.big -m ring {layout}"));
    let fills = |svg: String| {
        let document = roxmltree::Document::parse(&svg).unwrap();
        let shapes = document.descendants().filter(|node| node.has_tag_name("rect"));
        let mut fills: Vec<_> = shapes.map(|shape| shape.attribute("fill").unwrap().to_owned()).collect();
        fills.sort();
        fills
    };
    assert_eq!(fills(cluster.text("draw -m ring")), fills(cluster.text(&format!("draw model.big {layout}"))));
    assert_eq!(cluster.text("draw -m ring --rule walk"), cluster.text("draw model.big --rule walk"));

    cluster.text("run -m ring --steps 5");
    let overlay = words(&cluster.text("draw -m ring --overlay"));
    assert!(!overlay.last().unwrap().starts_with("In all: 0 "), "{overlay:?}");
}
