//! `check`, and the flags that say how a model is read.

use serde_json::{Value, json};

use crate::support::{JOBS, Workdir};

#[test]
fn every_example_checks_runs_and_verifies() {
    let examples = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples")).unwrap();
    let names = examples.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let models: Vec<_> = names.filter(|name| name.ends_with(".big")).collect();
    assert!(!models.is_empty());
    for name in models {
        let workdir = Workdir::with_example(&name);
        assert_eq!(workdir.json("check model.big")["warnings"], json!([]), "{name}");
        let run = workdir.json("run model.big --partitions 4 --strategy hash --steps 100 --journal j");
        assert_eq!(workdir.json("replay j --verify")["controls"], run["controls"], "{name}");
    }
}

#[test]
fn an_error_gives_its_place_its_line_and_its_cause() {
    let workdir = Workdir::with("model.big", &JOBS.replace("--> Done", "--> Dome"));
    let (result, complaint) = workdir.ends(1, "check model.big --json");
    for part in ["error: model.big:4:26: ", "did you mean `Done`?", "react work = Job --> Dome;"] {
        assert!(complaint.contains(part), "{complaint}");
    }
    assert!(serde_json::from_str::<Value>(&result).unwrap()["error"].as_str().unwrap().contains("Dome"));
    workdir.refuses(1, "check absent.big", "absent.big");
}

#[test]
fn check_warns_of_an_unused_rule() {
    let workdir =
        Workdir::with("model.big", &JOBS.replace("big start", "react undo = Done --> Job;\nbig start"));
    let (result, complaint) = workdir.ends(0, "check model.big");
    assert!(
        result.contains("valid brs with 1 rule")
            && complaint.starts_with("warning: ")
            && complaint.contains("undo")
    );
    assert_eq!(workdir.json("check model.big")["warnings"][0]["line"], 5);
}

#[test]
fn constants_supply_and_override() {
    let workdir =
        Workdir::with("model.big", &JOBS.replace("par(jobs, Job)", "par(jobs, Job) | par(spare, Done)"));
    workdir.refuses(1, "check model.big", "spare");
    assert_eq!(workdir.json("check model.big -c spare=2")["controls"], json!({"Done": 2, "Job": 3}));
    assert_eq!(
        workdir.json("check model.big -c spare=1,jobs=5 -c spare=4")["controls"],
        json!({"Done": 4, "Job": 5})
    );
    workdir.refuses(2, "check model.big -c spare", "NAME=VALUE");
}

#[test]
fn a_start_from_another_file_must_fit_the_model() {
    let workdir = Workdir::with("model.big", JOBS);
    workdir.write("start.big", "Job | Done");
    assert_eq!(workdir.json("explore model.big --init start.big")["states"], 2);
    workdir.write("start.big", "Job | Task");
    workdir.refuses(1, "run model.big --init start.big", "Task");
}

#[test]
fn limits_refuse_and_name_the_flag_that_moves_them() {
    let model =
        |state: &str| format!("ctrl A = 0; big start = {state}; begin brs init start; rules = []; end");
    let workdir = Workdir::with("huge.big", &model("par(1000000, par(1000000, A.1))"));
    workdir.refuses(1, "run huge.big", "--max-nodes");

    workdir.write("deep.big", model(&("A.".repeat(200_000) + "1")));
    workdir.refuses(1, "run deep.big", "--max-nesting");
    assert_eq!(
        workdir.json("run deep.big --max-nesting 300000 --partitions 4 --out deep.json")["nodes"],
        200_000
    );
    assert_eq!(workdir.json("explore deep.big --max-nesting 300000")["states"], 1);

    let workdir = Workdir::with_example("courier.big");
    workdir.refuses(1, "check model.big --max-rule-instances 5", "--max-rule-instances");
    workdir.refuses(1, "check model.big --max-nodes 2", "--max-nodes");
}
