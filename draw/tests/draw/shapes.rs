//! What is drawn, and where.

use dbam_bigraph::{
    Bigraph, Condition, Control, Expression, Link, NodeId, Operator, Place, Rule, RuleInstance, Signature,
    SiteId, SystemKind, Value,
};
use dbam_draw::{Marks, Partition, Style, draw_overlay, draw_rule};

use crate::support::{Scene, assert_says, numbers, words};

#[test]
fn shapes_nest_exactly_as_places_do() {
    let mut scene = Scene::new();
    let links: Vec<_> = (0..5).map(|_| scene.state.add_link(Link::Edge)).collect();
    let mut places = vec![scene.top];
    for count in 0..30 {
        let parent = places[(count * count + 1) % places.len() / 3];
        let ports = &links[count % 5..][..usize::from(count % 3 == 0)];
        places.push(Place::Node(scene.add(&"N".repeat(1 + count % 7), parent, ports)));
    }
    let depth = |node| {
        let parent = |place: &Place| {
            if let Place::Node(node) = *place { Some(scene.state.parent(node)) } else { None }
        };
        std::iter::successors(Some(Place::Node(node)), parent).count() - 1
    };
    let picture = scene.draw(Marks::default());
    let rects = &numbers(&picture, "rect", ["x", "y", "width", "height"])[1..];
    assert_eq!(rects.len(), places.len());
    let mut nested_pairs = 0;
    for (position, [x, y, width, height]) in rects.iter().enumerate() {
        for [left, top, across, down] in &rects[position + 1..] {
            let holds = x < left && y < top && left + across < x + width && top + down < y + height;
            let is_apart = x + width < *left || left + across < *x || y + height < *top || top + down < *y;
            assert!(holds || is_apart);
            nested_pairs += usize::from(holds);
        }
    }
    assert_eq!(nested_pairs, scene.state.nodes().map(depth).sum());
    assert_eq!(numbers(&picture, "circle", []).len(), 10, "one dot a port");
    assert_eq!(picture.svg, scene.draw(Marks::default()).svg);
}

#[test]
fn names_stay_text_whatever_they_hold() {
    for (name, shown) in [
        ("</text><script>x()</script>", "</text><script>x()</script>"),
        ("&amp; ]]> \"' <!--", "&amp; ]]> \"' <!--"),
        ("a\0\u{1b}\n\u{85}", r"a\u{0}\u{1b}\n\u{85}"),
        ("\u{ffff}\u{202e}", r"\u{ffff}\u{202e}"),
        ("Γ 部屋 🚗", "Γ 部屋 🚗"),
    ] {
        let mut scene = Scene::new();
        let link = scene.state.add_link(Link::Name(name.into()));
        scene.add(name, scene.top, &[link]);
        let picture = scene.draw(Marks { label: Some(&|_| name.to_owned()), ..Marks::default() });
        assert_eq!(words(&picture), ["0", &format!("{shown} · {shown}"), shown]);

        let rule = Rule::new(scene.state.clone(), scene.state, None, vec![]).unwrap();
        let instance = RuleInstance { name: name.into(), arguments: vec![], rule, weight: 1.0, action: None };
        assert_eq!(words(&draw_rule(&instance, SystemKind::Plain, &Style::new(&scene.signature)))[0], shown);
        assert_says(&draw_overlay(&[Partition { nodes: None, worker: Some(name.into()) }], &[]), &[shown]);
    }
}

#[test]
fn the_sites_of_a_reactum_say_what_fills_them() {
    let mut signature = Signature::default();
    let room = Bigraph::ion(signature.intern(Control::new("Room", 0)), &[]);
    let rooms = room.merge_product(&room).unwrap();
    let rule = Rule::new(rooms.clone(), rooms, Some(vec![SiteId(1), SiteId(1)]), vec![]).unwrap();
    let instance = RuleInstance { name: "copy".into(), arguments: vec![], rule, weight: 0.25, action: None };
    let picture = draw_rule(&instance, SystemKind::Stochastic, &Style::new(&signature));
    assert_eq!(words(&picture).join(" "), "copy 0 Room Room 0 1 0.25 0 Room Room 1 1");
}

#[test]
fn a_rule_shows_its_variables_its_rate_and_its_guards() {
    let mut signature = Signature::default();
    let mut ion = Bigraph::ion(signature.intern(Control::new("Tank", 0)), &[]);
    let level = Expression::variable(ion.add_variable("n"));
    let with_one = |operator| level.clone().binary(operator, Expression::constant(Value::Int(1))).unwrap();
    let tank = |argument, guard: Option<Expression>| {
        let mut tank = ion.clone();
        tank.set_arguments(NodeId(0), vec![argument]);
        tank.set_guard(guard);
        tank
    };
    let condition =
        Condition::in_site(tank(level.clone(), Some(with_one(Operator::NotEqual))), SiteId(0), true);
    let (redex, reactum) =
        (tank(level.clone(), Some(with_one(Operator::Less))), tank(with_one(Operator::Subtract), None));
    let rule =
        Rule::new(redex, reactum, None, vec![condition]).unwrap().with_rate(with_one(Operator::Add)).unwrap();
    let instance = RuleInstance { name: "drain".into(), arguments: vec![], rule, weight: 1.0, action: None };
    let picture = draw_rule(&instance, SystemKind::Stochastic, &Style::new(&signature));
    assert_says(
        &picture,
        &["Tank(?n)", "?n + 1", "Tank(?n - 1)", "where ?n != 1, in site 0", "where ?n < 1"],
    );
}

#[test]
fn a_node_shows_its_constants() {
    let mut scene = Scene::new();
    let node = scene.add("Van", scene.top, &[]);
    scene
        .state
        .set_arguments(node, [Value::Text("<a>".into()), Value::Float(1.0)].map(Expression::constant).into());
    assert_says(&scene.draw(Marks::default()), &["Van(\"<a>\", 1.0)"]);
}

#[test]
fn an_empty_bigraph_is_an_empty_page() {
    let scene = Scene { state: Bigraph::new(), ..Scene::new() };
    assert!(words(&scene.draw(Marks::default())).is_empty());
}
