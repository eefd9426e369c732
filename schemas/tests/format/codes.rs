//! Responses of other releases can be read, whatever their codes.

use dbam_schemas::command::RefusalCode;
use dbam_schemas::json::{Coded, Outcome, Response};
use serde_json::json;

#[test]
fn a_response_may_have_no_code_or_an_unknown_one() {
    let mut sent = json!({ "outcome": "refused", "reason": "no", "repeated": false });
    let refused = Response::from(Outcome::Refused { reason: "no".into() });
    let read = |sent: &serde_json::Value| serde_json::from_str::<Coded<Response>>(&sent.to_string()).unwrap();
    assert_eq!(read(&sent), Coded::new(refused.clone(), None));
    for (word, code) in [("limit", RefusalCode::Limit), ("from_a_later_release", RefusalCode::Invalid)] {
        sent["code"] = word.into();
        assert_eq!(read(&sent), Coded::new(refused.clone(), Some(code)));
    }
}
