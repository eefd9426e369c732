//! `dbam explore`.

use serde_json::{Value, json};

use crate::support::{JOBS, RING, Workdir};

const GROWING: &str = "
    atomic ctrl Cell = 0;
    react divide = Cell --> Cell | Cell;
    big start = Cell; big four = par(4, Cell);
    begin brs init start; rules = [ {divide} ]; preds = { four }; end";

#[test]
fn finds_states_deadlocks_and_predicates() {
    let workdir = Workdir::with("model.big", JOBS);
    let found = workdir.json("explore model.big");
    assert_eq!([&found["states"], &found["transitions"], &found["deadlocks"]], [4, 3, 1]);
    assert_eq!(found["predicates"], json!({"waiting": 3, "done": 3}));
    assert!(found["complete"] == true && found["seconds"].is_f64());
    assert!(workdir.text("explore model.big").starts_with("4 states, 3 transitions and 1 deadlock in "));
}

#[test]
fn the_numbering_is_the_same_on_any_number_of_threads() {
    let workdir = Workdir::with_example("epidemic.big");
    for bound in [25, 1_000_000] {
        let exports = [1, 2, 7].map(|threads| {
            workdir.text(&format!("explore model.big -M {bound} --threads {threads} -p m.tra -l m.csl"));
            (workdir.read("m.tra"), workdir.read("m.csl"))
        });
        assert!(exports[0].0.lines().count() > 25);
        assert!(exports.iter().all(|export| *export == exports[0]));
    }
}

#[test]
fn a_search_that_is_cut_off_says_so() {
    let workdir = Workdir::with("model.big", GROWING);
    for (flags, limit) in [("-M 10", "states"), ("--max-memory 0", "memory"), ("--seconds 0", "seconds")] {
        let found = workdir.json(&format!("explore model.big {flags}"));
        assert_eq!(
            [&found["complete"], &found["cut_off"], &found["deadlocks"]],
            [&json!(false), &json!(limit), &json!(0)]
        );
    }
    let (result, complaint) = workdir.ends(0, "explore model.big -M 10 -p m.tra");
    assert!(
        result.starts_with("10 states") && result.contains("incomplete") && complaint.contains("incomplete")
    );

    workdir.write("model.big", JOBS);
    assert_eq!(workdir.json("explore model.big -M 4")["complete"], true);
    assert_eq!(workdir.json("explore model.big -M 3")["complete"], false);
}

#[test]
fn prints_shortest_paths_and_writes_where_they_end() {
    let workdir = Workdir::with_example("courier.big");
    let rules = |flags: &str| {
        let found = workdir.json(&format!("explore model.big {flags}"));
        found["path"].as_array().unwrap().iter().map(|step| step["rule"].clone()).collect::<Value>()
    };
    assert_eq!(rules("--path-to broken --out broken.big"), json!(["trip(0)"]));
    assert_eq!(workdir.json("check broken.big")["controls"]["Pieces"], 1);
    assert_eq!(rules("--path-to-deadlock"), json!(["trip(0)"]));
    assert_eq!(rules("--path-to delivered").as_array().unwrap().len(), 3);
    workdir.refuses(2, "explore model.big --path-to lost", "delivered, broken");

    workdir.write("model.big", RING);
    assert_eq!(workdir.json("explore model.big --path-to-deadlock").get("path"), Some(&Value::Null));
    assert!(workdir.text("explore model.big --path-to-deadlock").contains("No such state can be reached"));
    assert_eq!(rules("--path-to together"), json!([]));
}

#[test]
fn port_order_and_symmetry_follow_the_theory() {
    let states = |rule: &str, start: &str, ports: &str| {
        let text = format!(
            "atomic ctrl A = 1; atomic ctrl B = 1; atomic ctrl M = 2; react r = {rule}; big start = {start};
            begin brs init start; rules = [ {{r}} ]; end"
        );
        Workdir::with("model.big", &text).json(&format!("explore model.big --ports {ports}"))["states"]
            .clone()
    };
    assert_eq!(states("A{x} | A{y} --> B{x} | A{y}", "A{p} | A{q}", "unordered"), 3);
    assert_eq!(states("M{x,y} --> B{x} | {y}", "M{p,q}", "unordered"), 3);
    assert_eq!(states("M{x,y} --> B{x} | {y}", "M{p,q}", "ordered"), 2);
}

#[test]
fn names_stay_text_in_dot_and_json() {
    let workdir = Workdir::with(
        "model.big",
        r#"atomic fun ctrl Say(s) = 0; atomic ctrl Quiet = 0;
        fun react hush(s) = Say(s) -[2]-> Quiet; fun big says(s) = Say(s);
        big start = Say("<b>&lt;\N];");
        begin sbrs string s = {"<b>&lt;\N];"}; init start; rules = [ {hush(s)} ]; preds = { says(s) }; end"#,
    );
    workdir.text("explore model.big -t m.dot -t m.json");
    assert!(workdir.read("m.dot").contains(r#"0 -> 1 [label="2, hush(\"<b>&amp;lt;\\N];\")"];"#));
    let graph: Value = serde_json::from_str(&workdir.read("m.json")).unwrap();
    assert_eq!(graph["states"][0]["predicates"], json!([r#"says("<b>&lt;\N];")"#]));
    assert_eq!(
        graph["transitions"],
        json!([{"source": 0, "target": 1, "rules": [r#"hush("<b>&lt;\N];")"#], "rate": 2.0}])
    );
}
