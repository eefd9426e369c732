//! Builds states, and reads pictures.

use dbam_bigraph::{Bigraph, Control, LinkId, NodeId, Place, Signature};
use dbam_draw::{Marks, Picture, Style, draw_state};
use roxmltree::Document;

pub struct Scene {
    pub signature: Signature,
    pub state: Bigraph,
    pub top: Place,
}

impl Scene {
    pub fn new() -> Self {
        let mut state = Bigraph::new();
        Self { signature: Signature::default(), top: Place::Root(state.add_root()), state }
    }

    pub fn add(&mut self, name: &str, parent: Place, links: &[LinkId]) -> NodeId {
        let control = self.signature.intern(Control::new(name, links.len() as u32));
        self.state.add_node(control, parent, links)
    }

    pub fn draw(&self, marks: Marks) -> Picture {
        draw_state(&self.state, &Style::new(&self.signature), &marks)
    }
}

pub fn words(picture: &Picture) -> Vec<String> {
    let document = Document::parse(&picture.svg).unwrap();
    let texts = document.descendants().filter(|node| node.has_tag_name("text"));
    texts.map(|node| node.text().unwrap_or_default().to_owned()).collect()
}

#[track_caller]
pub fn assert_says(picture: &Picture, expected: &[&str]) {
    let words = words(picture);
    assert!(expected.iter().all(|&wanted| words.iter().any(|word| word == wanted)), "{words:?}");
}

/// These numeric attributes of each element with this tag.
pub fn numbers<const N: usize>(picture: &Picture, tag: &str, attributes: [&str; N]) -> Vec<[f32; N]> {
    let document = Document::parse(&picture.svg).unwrap();
    let elements = document.descendants().filter(|node| node.has_tag_name(tag));
    elements.map(|node| attributes.map(|name| node.attribute(name).unwrap().parse().unwrap())).collect()
}
