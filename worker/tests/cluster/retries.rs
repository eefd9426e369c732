//! Requests that meet each other, or come again.

use dbam_cluster::fresh_request;
use dbam_schemas::command::{Command, Reply};
use dbam_schemas::json::{AddRule, Outcome, Request};
use dbam_schemas::live::{Answer, Clause};
use futures_util::future::join_all;

use crate::support::models::{locality, rooms};
use crate::support::{Rig, detached, done, steps};

#[tokio::test]
async fn rules_that_are_added_at_once_are_all_added() {
    let rig = Rig::start(1).await;
    let machine = rig.load("rooms", &rooms(2, locality(2))).await;
    let add = |number| {
        let (name, rule) = (format!("tidy{number}"), "Desk --> Desk".into());
        let rule = AddRule {
            id: Some(name.clone()),
            name,
            rule,
            class: None,
            new_class: false,
            instantaneous: false,
        };
        done(rig.client.request(&machine, Request::AddRule(rule)))
    };
    for repeated in [false, true] {
        for response in join_all((0..5).map(add)).await {
            assert_eq!((response.outcome, response.repeated), (Outcome::Amended, repeated));
        }
    }
    let program = done(rig.client.program(&machine)).await;
    assert_eq!(program.system().rules.len(), 6);
    assert!((0..5).all(|number| program.definition().outline.contains(&format!("react tidy{number}"))));
}

#[tokio::test]
async fn a_refusal_that_is_only_temporary_is_not_remembered() {
    let (rig, model) = (Rig::start(1).await, rooms(2, locality(2)));
    let (machine, request) = (rig.load("rooms", &model).await, fresh_request());
    let remove = async |made_from: &str| {
        let (clause, outline) = (Clause::RemoveRule("walk".into()), Some((String::new(), made_from.into())));
        done(rig.client.command(&machine, request, Command::Amend { controls: Vec::new(), clause, outline }))
            .await
    };
    assert!(matches!(remove("an older text").await, Reply::Answered { answer: Answer::Refused(_), .. }));
    let outcome = remove(&model.program.definition().outline).await;
    assert_eq!(outcome, Reply::Answered { answer: Answer::Amended, repeated: false });
}

#[tokio::test]
async fn a_repeated_pause_or_run_leaves_a_later_run_alone() {
    let mut rig = Rig::start(1).await;
    let machine = rig.load("rooms", &rooms(2, locality(2))).await;
    let earlier = [(fresh_request(), Command::Run(steps(1))), (fresh_request(), Command::Pause)];
    for (request, command) in earlier.clone() {
        done(rig.client.command(&machine, request, command)).await;
    }
    // More runs than the status lists.
    for _ in 0..20 {
        rig.run(&machine, steps(0)).await;
    }
    let later = done(rig.client.start(&machine, detached())).await.run;
    rig.add_worker("w2", &[]).await;
    rig.stop_worker("w1").await;
    for (request, command) in earlier {
        let Reply::Status(status) = done(rig.client.command(&machine, request, command)).await else {
            panic!()
        };
        assert!(later.is_some() && status.run == later, "{status:?}");
    }
}
