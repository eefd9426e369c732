//! Edits, queries, watches, rule changes and external policies.

use serde_json::{Value, json};

use super::Cluster;
use crate::support::{JOBS, RING, Workdir};

fn loaded(model: &str) -> Cluster {
    let cluster = Cluster::start(Workdir::with("model.big", model), 1);
    cluster.json("load model.big -m m --partitions 3 --strategy hash");
    cluster
}

fn lines(cluster: &Cluster, line: &str) -> Vec<Value> {
    cluster.text(&format!("{line} --json")).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn column(lines: &[Value], key: &str) -> Value {
    lines.iter().map(|line| line[key].clone()).collect()
}

#[test]
fn a_request_happens_once_under_its_id_and_a_bad_one_says_why() {
    let cluster = loaded(JOBS);
    let [first, again] = [(); 2].map(|()| cluster.json("apply -m m Job-->Done --id one"));
    assert_eq!(
        [&first["repeated"], &again["repeated"], &again["match"]],
        [&json!(false), &json!(true), &first["match"]]
    );
    assert_eq!(cluster.json("apply -m m --insert par(500,Job)")["inserted"][0]["nodes"], 500);
    let found = cluster.json("query -m m waiting --limit 2");
    assert_eq!((&found["count"], found["matches"].as_array().unwrap().len()), (&json!(502), 2));

    cluster.refuses(1, "apply -m m Jab-->Done", "did you mean `Job`?");
    cluster.refuses(1, "apply -m m Done|Done-->Job", "no occurrence");
    cluster.refuses(1, "apply -m m --insert par(2000000,Job)", "1000000");
    cluster.refuses(1, "apply -m m --insert Job --into lobby", "not a component id");
    cluster.refuses(1, "query -m m (", "<pattern>");
    assert_eq!(
        column(&lines(&cluster, "watch -m m --events --from 0 --count 4"), "event"),
        json!(vec!["set_aside"; 4])
    );
    cluster.refuses(1, "apply -m m Job-->Done --id=", "may not be empty");
    cluster.refuses(1, "apply -m m --insert Job|id", "the term must be ground");
    cluster.refuses(1, "watch -m m waiting --pattern Done", "needs another name");
    let insert = json!({ "op": "insert", "parent": "r0", "term": "Job", "links": { "x": { "new": "x" } } });
    cluster.write("bare.json", json!([insert]).to_string());
    cluster.refuses(1, "apply -m m --edit bare.json", "`operations`");
    cluster.write("edit.json", json!({ "operations": [insert] }).to_string());
    cluster.refuses(1, "apply -m m --edit edit.json", "no outer name `x`");
    assert_eq!(cluster.dump_equals_replay("m")["reactions"], 2);
}

#[test]
fn a_refusal_in_json_has_its_code_beside_its_reason() {
    let cluster = loaded(JOBS);
    cluster.json("react -m m work");
    cluster.json("rule add -m m redo Done-->Job --class 0 --new-class");
    let refusal = |(line, code): &(&str, &str)| {
        let printed: Value = serde_json::from_str(&cluster.ends(1, &format!("{line} --json")).0).unwrap();
        assert!(printed["code"] == *code && printed["error"].is_string(), "{line}: {printed}");
        json!([code, printed["reason"].as_str().unwrap()])
    };
    let refusals = [
        ("apply -m m Done|Done-->Job --id twice", "no_occurrence"),
        ("apply -m m --insert par(2000000,Job)", "limit"),
        ("react -m m rest", "unknown_rule"),
        ("react -m m work", "outranked"),
        ("rule add -m m redo Done-->Job", "rule_exists"),
        ("rule rm -m m rest", "unknown_rule"),
        ("unwatch -m m nothing", "unknown_query"),
    ];
    let printed = Vec::from_iter(refusals.iter().map(refusal));
    assert_eq!(refusal(&refusals[0]), printed[0]);
    refusal(&("query -m m (", "unreadable"));
    let events = lines(&cluster, "watch -m m --events --from 0 --count 7");
    assert_eq!(Vec::from_iter(events.iter().map(|event| json!([event["code"], event["reason"]]))), printed);
}

#[test]
fn edits_by_id_bring_new_controls_that_outlive_a_repartition() {
    let cluster = loaded(RING);
    let room =
        |number| cluster.json(&format!("query -m m Room{{a,b}}.(Number({number})|id)"))["matches"][0].clone();
    let (first, second, third) = (room(0), room(1), room(2));
    let walker = cluster.json("query -m m Walker")["matches"][0]["nodes"][0].clone();
    let operations = json!([
        { "op": "insert", "parent": "r0", "term": "Room{a,b}.Number(9)",
          "links": { "a": { "id": first["links"][0] }, "b": { "new": "door" } } },
        { "op": "link", "node": second["nodes"][0], "links": [{ "new": "door" }, { "new": "wall" }] },
        { "op": "move", "node": walker, "parent": second["nodes"][0] },
        { "op": "relabel", "node": second["nodes"][1], "control": "Number(7)" },
        { "op": "remove", "node": third["nodes"][0] },
    ]);
    cluster.write("edit.json", json!({ "operations": operations, "id": "works" }).to_string());
    assert_eq!(cluster.json("apply -m m --edit edit.json")["outcome"], "edited");
    let controls = json!({ "Number": 4, "Room": 4, "Walker": 2 });
    assert_eq!(cluster.json("status -m m")["controls"], controls);

    cluster.json("repartition -m m --partitions 2");
    assert_eq!(cluster.json("apply -m m --edit edit.json")["repeated"], true);
    assert_eq!(cluster.json("query -m m /x(Room{x,a}.(Number(7)|Walker)|Room{x,b}.Number(9))")["count"], 1);
    assert_eq!(cluster.dump_equals_replay("m")["controls"], controls);
}

#[test]
fn dumps_replays_and_branches_follow_the_rules() {
    let cluster = loaded(JOBS);
    cluster.json("react -m m work");
    cluster.json("rule add -m m redo Done-->Job --class 0 --new-class");
    cluster.refuses(1, "rule add -m m redo Done-->Job", "already");
    cluster.refuses(1, "rule add -m m late Done-->Job --class 7", "no class 7");
    cluster.refuses(1, "react -m m work", "while redo is enabled");
    assert_eq!(cluster.json("react -m m redo")["instance"], "redo");
    cluster.json("rule rm -m m work");
    cluster.refuses(1, "rule rm -m m work", "no rule `work`");
    let only = json!([{ "name": "redo", "class": 0, "instantaneous": false, "instances": 1 }]);
    assert_eq!(cluster.json("rule ls -m m")["rules"], only);
    assert_eq!(column(&lines(&cluster, "watch -m m --from 5 --count 2"), "rule"), json!(["work", "redo"]));

    cluster.dump_equals_replay("m");
    assert!(cluster.read("dump.big").contains("[ {redo} ]") && !cluster.read("dump.big").contains("work"));
    cluster.json("replay -m m --to 0 --into early");
    assert_eq!(cluster.json("run -m early")["reactions"], 3);
    cluster.json("repartition -m m --partitions 1");
    assert_eq!(cluster.json("rule ls -m m")["rules"], only);
}

#[test]
fn a_rule_added_to_an_abrs_joins_the_action_that_lists_it_or_is_its_own() {
    let cluster = loaded(
        "atomic ctrl A = 0; atomic ctrl B = 0; atomic ctrl C = 0;
        react on = A -[1]-> B; react spare = B -[1]-> A;
        big start = A | A;
        begin abrs init start; rules = [ {on, spare} ]; actions = [ go[2] = {on} ]; end",
    );
    cluster.json("rule rm -m m spare");
    cluster.json("rule add -m m finish B-[3]->C");
    cluster.json("rule rm -m m on");
    cluster.json("rule add -m m on A-[5]->B");
    cluster.json("dump -m m --out before.big");
    cluster.json("explore before.big -p before.tra");
    let transitions = cluster.read("before.tra");
    assert!(transitions.contains(" go\n") && transitions.contains(" finish\n"), "{transitions}");
    assert_eq!(cluster.json("run -m m")["reactions"], 4);
    assert_eq!(cluster.dump_equals_replay("m")["controls"], json!({ "A": 0, "B": 0, "C": 2 }));
}

#[test]
fn a_watch_shows_what_holds_and_resumes_from_a_position() {
    let cluster = loaded(JOBS);
    let held = lines(&cluster, "watch -m m waiting --every-state --count 3");
    assert_eq!(column(&held, "initial"), json!([true, true, true]));
    assert_eq!(column(&held, "event"), json!(vec!["appeared"; 3]));
    cluster.text("watch -m m a.b>* --pattern Done --count 0");
    cluster.json("run -m m");
    let gone = lines(&cluster, &format!("watch -m m waiting --from {} --count 3", held[0]["position"]));
    assert_eq!(
        [column(&gone, "event"), column(&gone, "reactions")],
        [json!(vec!["vanished"; 3]), json!([1, 2, 3])]
    );
    assert_eq!(
        lines(&cluster, &format!("watch -m m waiting --from {} --count 2", gone[0]["position"])),
        gone[1..]
    );
    assert_eq!(
        column(&lines(&cluster, "watch -m m a.b>* --from 0 --count 3"), "query"),
        json!(vec!["a.b>*"; 3])
    );
    cluster.json("unwatch -m m a.b>*");
    cluster.refuses(1, "unwatch -m m a.b>*", "nothing is watched");
    cluster.refuses(1, "watch -m m nothing", "neither a predicate nor watched");
}

#[test]
fn an_external_policy_that_is_not_there_vetoes_everything() {
    let cluster = loaded(JOBS);
    let run = cluster.json("run -m m --policy external:absent --policy-timeout 0.1");
    assert_eq!([&run["stop"], &run["reactions"]], [&json!("vetoed"), &json!(0)]);
    cluster.refuses(2, "run -m m --policy external:a.>", "not a valid name");
    cluster.refuses(2, "run model.big --policy external:absent", "needs a machine in a cluster");
    assert_eq!(cluster.json("load model.big -m agents --strategy subject:Job")["partitions"], 8);
}
