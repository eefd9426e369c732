//! Small models whose steps have several reactions, and need no stopped machine.

use dbam_analysis::workloads::RuleWorkload;
use dbam_bigraph::{Bigraph, System};
use dbam_language::{Model, Options};
use dbam_machine::{Program, Snapshot};
use dbam_schemas::Settings;
use dbam_tests::random::random_model_with_steps;

/// Two steps that each leave one half of a higher redex, which neither could see alone.
const MEETING: &str = "
    ctrl Room = 0; atomic ctrl A = 0; atomic ctrl B = 0; atomic ctrl RestA = 0; atomic ctrl RestB = 0;
    react meet = Room.(A | B | id) --> Room.(RestA | RestB | id);
    react wake_a = RestA --> A; react wake_b = RestB --> B;
    react walk = Room.(A | id) || Room.id --> Room.id || Room.(A | id);
    big start = par(2, Room.(RestA | RestB)) | Room.(RestA | RestB | RestB);
    begin brs init start; rules = [ (meet), {wake_a, wake_b, walk} ]; end";

/// A step that follows links, and makes and removes nodes on its way.
const RELAY: &str = "
    ctrl Host = 2; atomic ctrl Up = 0; atomic ctrl Down = 0; atomic ctrl Note = 0;
    react read = Host{a, b}.(Note | Down) --> Host{a, b}.Down;
    react tell = Host{a, b}.(Up | id) || Host{b, c}.(Up | id) --> Host{a, b}.(Down | Note | id) || Host{b, c}.(Down | id);
    react rise = Down --> Up;
    big start = /a /b /c /d /e (Host{a, b}.Down | Host{b, c}.Down | Host{c, d}.Down | Host{d, e}.Down | Host{e, a}.Down);
    begin brs init start; rules = [ (read), {tell}, {rise} ]; end";

/// A condition of the running class, which two steps would both pass if they did not exclude each other.
const CUBICLES: &str = "
    ctrl Room = 0; atomic ctrl Door = 0; atomic ctrl Person = 0; atomic ctrl Inside = 0;
    react enter = Room.(Door | id) || Person --> Room.(Door | Inside | id) || 1 if !Inside in param;
    react leave = Room.(Inside | id) --> Room.id | Person;
    big start = par(2, Room.Door) | par(5, Person);
    begin brs init start; rules = [ {enter, leave} ]; end";

/// A higher rule whose parts share only a value.
const PAIRING: &str = "
    ctrl Box = 0; atomic fun ctrl A(n) = 0; atomic fun ctrl B(n) = 0; atomic ctrl Free = 0;
    react cancel = A(?x) || B(?x) --> Free || Free;
    react a1 = Free --> A(1); react a2 = Free --> A(2); react b1 = Free --> B(1); react b2 = Free --> B(2);
    react forget = A(?x) --> Free;
    big start = par(3, Box.(Free | Free));
    begin brs init start; rules = [ (cancel), {a1, a2, b1, b2, forget} ]; end";

/// A higher rule that asks for an exact size.
const EMPTYING: &str = "
    ctrl Hall = 0; ctrl Open = 0; ctrl Shut = 0; atomic ctrl Person = 0;
    react shut = Open.1 --> Shut.1;
    react enter = Hall.(Person | Shut.1 | id) --> Hall.(Open.Person | id);
    react join = Hall.(Person | Open.id | id) --> Hall.(Open.(Person | id) | id);
    react leave = Hall.(Open.(Person | id) | id) --> Hall.(Person | Open.id | id);
    big start = Hall.(par(2, Open.(Person | Person)) | Shut.1);
    begin brs init start; rules = [ (shut), {enter, join, leave} ]; end";

/// A higher rule that compares two crowds, which Γ keeps sorted.
const OUTBIDDING: &str = "
    ctrl Box = 0; atomic fun ctrl A(n) = 0; atomic fun ctrl B(n) = 0;
    react deal = Box.(A(?x) | B(?y) | id) --> Box.(A(0) | B(3) | id) where ?y < ?x;
    react up = A(?x) --> A(?x + 1) where ?x < 3; react down = B(?y) --> B(?y - 1) where ?y > 0;
    big start = par(2, Box.(A(1) | A(2) | B(2) | B(3)));
    begin brs init start; rules = [ (deal), {up, down} ]; end";

fn needs_no_stop((system, state): &(System, Bigraph)) -> bool {
    let definition = Snapshot::new(state.clone()).define(system.clone(), String::new()).unwrap();
    let settings = Settings { partitions: 2, ..Settings::default() };
    Program::new(definition, settings).unwrap().global_rules().is_empty()
}

/// Odd seeds give random models.
pub fn model(seed: u64) -> (System, Bigraph) {
    if seed % 2 == 1 {
        return (0..).map(|turn| random_model_with_steps(seed << 8 | turn)).find(needs_no_stop).unwrap();
    }
    let workloads =
        [RuleWorkload::Doors, RuleWorkload::Lights, RuleWorkload::Parking].map(|one| one.model(16));
    let written = [MEETING, RELAY, CUBICLES, PAIRING, EMPTYING, OUTBIDDING].map(str::to_owned);
    let texts = [&workloads[..], &written].concat();
    let text = &texts[(seed / 2) as usize % texts.len()];
    let model = Model::parse("stepping.big", text, &Options::default()).unwrap();
    let model = (model.system, model.state);
    assert!(needs_no_stop(&model), "{text}");
    model
}
