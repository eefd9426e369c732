//! Puts the conductor's ballots to an external policy.

use std::time::Duration;

use async_nats::Request;
use dbam_schemas::ExternalPolicyName;
use dbam_schemas::command::Command;
use dbam_schemas::json::{self, Matched, PolicyResponse};
use dbam_schemas::policy::PolicyRequest;
use tokio::time::{sleep, timeout};

use super::Context;

/// How long a policy that has vetoed everything is left alone.
const REST: Duration = Duration::from_secs(1);

/// Anything but a timely yes is a veto.
pub async fn consult(context: &Context, ballot: Box<PolicyRequest>) -> Command {
    if ballot.again {
        sleep(REST).await;
    }
    let patience = Duration::from_millis(ballot.referee.timeout_ms.into());
    let verdict = timeout(patience, ask(context, &ballot)).await;
    Command::Verdict(ballot.number, matches!(verdict, Ok(Some(PolicyResponse { allow: true }))))
}

async fn ask(Context { worker, machine, .. }: &Context, ballot: &PolicyRequest) -> Option<PolicyResponse> {
    let referee: ExternalPolicyName =
        ballot.referee.name.parse().inspect_err(|error| worker.refuse(error)).ok()?;
    let question = json::PolicyRequest {
        rule: ballot.rule.clone(),
        matched: Matched::new(&ballot.matched, &ballot.arguments),
        reactions: ballot.reactions,
    };
    let request = Request::new().timeout(None).payload(serde_json::json!(question).to_string().into());
    let answer =
        worker.store.nats().send_request(machine.store.name.policy_subject(&referee), request).await.ok()?;
    let verdict = serde_json::from_slice(&answer.payload);
    verdict.inspect_err(|error| worker.refuse(format_args!("a verdict of {referee}: {error}"))).ok()
}
