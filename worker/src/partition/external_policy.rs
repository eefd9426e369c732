//! Asks an external policy whether a step may fire.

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
pub async fn consult(context: &Context, step: Box<PolicyRequest>) -> Command {
    if step.again {
        sleep(REST).await;
    }
    let patience = Duration::from_millis(step.referee.timeout_ms.into());
    let response = timeout(patience, ask(context, &step)).await;
    Command::Verdict(step.number, matches!(response, Ok(Some(PolicyResponse { allow: true }))))
}

async fn ask(Context { worker, machine, .. }: &Context, step: &PolicyRequest) -> Option<PolicyResponse> {
    let policy: ExternalPolicyName =
        step.referee.name.parse().inspect_err(|error| worker.refuse(error)).ok()?;
    let question = json::PolicyRequest {
        rule: step.rule.clone(),
        matched: Matched::new(&step.matched, &step.arguments),
        reactions: step.reactions,
    };
    let request = Request::new().timeout(None).payload(serde_json::json!(question).to_string().into());
    let answer =
        worker.store.nats().send_request(machine.store.name.policy_subject(&policy), request).await.ok()?;
    let response = serde_json::from_slice(&answer.payload);
    response.inspect_err(|error| worker.refuse(format_args!("an answer of {policy}: {error}"))).ok()
}
