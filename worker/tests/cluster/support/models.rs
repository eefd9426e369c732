//! Models of any size whose totals are known.

use std::sync::Arc;

use dbam_language::{Model, Options};
use dbam_machine::{Embedded, Program, Snapshot};
use dbam_schemas::command::{Command, Reply, RuleMatches};
use dbam_schemas::{Settings, Strategy};

pub struct Compiled {
    pub program: Arc<Program>,
    pub snapshot: Snapshot,
}

pub fn locality(partitions: u32) -> Settings {
    Settings { partitions, ..Settings::default() }
}

pub fn hash(partitions: u32) -> Settings {
    Settings { partitions, strategy: Strategy::Hash, ..Settings::default() }
}

pub fn compile(model: Model, settings: Settings) -> Compiled {
    let snapshot = Snapshot::new(model.state);
    let definition = snapshot.define(model.system, model.outline.as_str().to_owned()).unwrap();
    Compiled { program: Program::new(definition, settings).unwrap(), snapshot }
}

/// What a fresh machine of one partition finds in a state.
pub fn embedded_matches(program: &Program, state: &Snapshot) -> Vec<RuleMatches> {
    let definition = state.define(program.system().clone(), String::new()).unwrap();
    let alone = Program::new(definition, Settings::default()).unwrap();
    match Embedded::start(alone, state, 1, None).unwrap().ask(Command::Matches(0)).unwrap() {
        Reply::Matches(rules) => rules,
        other => panic!("{other:?}"),
    }
}

fn system(declarations: &str, state: &str, rules: &str, settings: Settings) -> Compiled {
    let text =
        format!("{declarations} big start = {state}; begin brs init start; rules = [ {{{rules}}} ]; end");
    compile(Model::parse("test.big", &text, &Options::default()).unwrap(), settings)
}

/// A square of cells, each with one `port` node for each neighbour, and whatever `extra` adds.
fn grid(side: u64, cell: &str, port: &str, extra: impl Fn(u64) -> &'static str) -> String {
    let (mut closures, mut cells) = (String::new(), Vec::new());
    for at in 0..side * side {
        let (row, column) = (at / side, at % side);
        let own = [(column + 1 < side).then(|| format!("h{at}")), (row + 1 < side).then(|| format!("v{at}"))];
        let others =
            [(column > 0).then(|| format!("h{}", at - 1)), (row > 0).then(|| format!("v{}", at - side))];
        closures.extend(own.iter().flatten().map(|link| format!("/{link} ")));
        let ports: Vec<_> =
            own.iter().chain(&others).flatten().map(|link| format!("{port}{{{link}}}")).collect();
        cells.push(format!("{cell}.({}{})", ports.join(" | "), extra(at)));
    }
    format!("{closures} ({})", cells.join(" | "))
}

/// Ends after `side² - 1` reactions, with every host ill.
pub fn epidemic(side: u64, settings: Settings) -> Compiled {
    let declarations = "ctrl Host = 0; atomic ctrl Near = 1; atomic ctrl Well = 0; atomic ctrl Ill = 0;
        react infect = Host.(Ill | Near{x} | id) || Host.(Well | Near{x} | id)
            --> Host.(Ill | Near{x} | id) || Host.(Ill | Near{x} | id);";
    let state = grid(side, "Host", "Near", |at| if at == 0 { " | Ill" } else { " | Well" });
    system(declarations, &state, "infect", settings)
}

/// Never ends. Cars cross the borders of partitions.
pub fn streets(side: u64, settings: Settings) -> Compiled {
    let declarations = "ctrl Street = 0; atomic ctrl Junction = 1; atomic ctrl Car = 0;
        react drive = Street.(Car | Junction{j} | id) || Street.(Junction{j} | id)
            --> Street.(Junction{j} | id) || Street.(Car | Junction{j} | id);";
    let state = grid(side, "Street", "Junction", |at| if at % 4 == 0 { " | Car" } else { "" });
    system(declarations, &state, "drive", settings)
}

/// Never ends. Each building has ten nodes, and no reaction leaves it.
pub fn rooms(buildings: u64, settings: Settings) -> Compiled {
    let declarations = "ctrl Building = 0; ctrl Room = 0; atomic ctrl Person = 0; atomic ctrl Desk = 0;
        react walk = Room.(Person | id) | Room.id --> Room.id | Room.(Person | id);";
    let building = format!("Building.({})", ["Room.(Person | Desk)"; 3].join(" | "));
    system(declarations, &vec![building; buildings as usize].join(" | "), "walk", settings)
}

/// Never ends. Whole subtrees move into each other.
pub fn boxes(count: usize, settings: Settings) -> Compiled {
    let declarations = "ctrl Box = 0;
        react pack = Box.id || Box.id --> 1 || Box.(Box.id | id);
        react unpack = Box.(Box.id | id) --> Box.id | Box.id;";
    system(declarations, &vec!["Box.1"; count].join(" | "), "pack, unpack", settings)
}
