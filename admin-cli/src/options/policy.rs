//! Flags that say who chooses a run's steps.

use std::str::FromStr;
use std::time::Duration;

use clap::Args;
use dbam_schemas::ExternalPolicyName;
use dbam_schemas::policy::{ExternalPolicy, PolicyName};

use super::parse_seconds;

#[derive(Args)]
pub struct Policy {
    /// Who chooses each step: random (by weight), first, fair, cost, cost:CONTROL, or with -m external:NAME,
    /// a service that may veto each random choice
    #[arg(long, default_value = "random")]
    policy: Chooser,
    /// An external policy that is silent for S seconds has vetoed the step
    #[arg(long, value_name = "S", default_value = "1", value_parser = parse_seconds)]
    policy_timeout: Duration,
}

#[derive(Clone)]
enum Chooser {
    BuiltIn(PolicyName),
    External(ExternalPolicyName),
}

impl FromStr for Chooser {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.strip_prefix("external:") {
            Some(name) => name.parse().map(Self::External).map_err(|error| error.to_string()),
            None => {
                text.parse().map(Self::BuiltIn).map_err(|expected| format!("{expected}, or external:NAME"))
            }
        }
    }
}

impl Policy {
    pub fn name(&self) -> PolicyName {
        if let Chooser::BuiltIn(name) = &self.policy { name.clone() } else { PolicyName::Random }
    }

    pub fn is_random(&self) -> bool {
        matches!(self.policy, Chooser::BuiltIn(PolicyName::Random))
    }

    pub fn external(&self) -> Option<ExternalPolicy> {
        let Chooser::External(name) = &self.policy else { return None };
        let timeout_ms = self.policy_timeout.as_millis().try_into().unwrap_or(u32::MAX);
        Some(ExternalPolicy { name: name.to_string(), timeout_ms })
    }
}
