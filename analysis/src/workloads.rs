//! Models that scale to any size. Each [`Workload`] is hard for a distributed machine in its own way, and each
//! [`RuleWorkload`] for a matcher.
//!
//! ```
//! use dbam_analysis::workloads::Workload;
//! use dbam_language::{Model, Options};
//!
//! let model = Model::parse("pairs.big", &Workload::Pairs.model(1000), &Options::default())?;
//! assert_eq!(model.state.nodes().len(), 1000);
//! assert_eq!(Workload::Pairs.reactions(1000), Some(250));
//! # Ok::<(), dbam_language::Error>(())
//! ```

use std::collections::BTreeMap;

/// A family of models.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Workload {
    /// People walk between the rooms of their own building, so every reaction can be local.
    Rooms,
    /// Cars drive about a grid: a rule of two regions, joined by a link.
    Streets,
    /// An illness spreads from one corner of a grid until it has reached every host.
    Epidemic,
    /// Any job may go to any idle worker, so the embeddings are a product that is too large to list.
    Pairs,
    /// One server and all its clients share a parent and a link.
    Hub,
    /// Boxes go into and out of one another, with all that they hold.
    Boxes,
}

impl Workload {
    /// All of them.
    pub const ALL: [Self; 6] =
        [Self::Rooms, Self::Streets, Self::Epidemic, Self::Pairs, Self::Hub, Self::Boxes];

    /// Its name, in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rooms => "rooms",
            Self::Streets => "streets",
            Self::Epidemic => "epidemic",
            Self::Pairs => "pairs",
            Self::Hub => "hub",
            Self::Boxes => "boxes",
        }
    }

    /// The text of a `.big` model with about this many nodes.
    pub fn model(self, nodes: u64) -> String {
        self.model_of_size(self.size(nodes))
    }

    /// Likewise, with this many buildings, jobs, clients or boxes, or with a grid of this side, at least 2.
    pub fn model_of_size(self, size: u64) -> String {
        let (declarations, rules, state) = match self {
            Self::Rooms => (ROOMS, "walk", buildings(size, "Person | Desk")),
            Self::Streets => (STREETS, "drive", streets(size)),
            Self::Epidemic => {
                let health = |cell| Some(if cell == 0 { "Ill" } else { "Well" });
                (EPIDEMIC, "infect", grid(size, "Host", "Near", health))
            }
            Self::Pairs => (PAIRS, "assign", format!("par({size}, Site.Job | Site.Idle)")),
            Self::Hub => (HUB, "serve", format!("/s (Server{{s}} | par({size}, Waiting{{s}}))")),
            Self::Boxes => (BOXES, "pack, unpack", format!("par({size}, Box.1)")),
        };
        system(declarations, &state, "brs", &format!("{{{rules}}}"))
    }

    /// After how many reactions that model ends, in whatever order they fire. `None` if it never does.
    pub fn reactions(self, nodes: u64) -> Option<u64> {
        let size = self.size(nodes);
        match self {
            Self::Rooms | Self::Streets | Self::Boxes => None,
            Self::Epidemic => Some(size * size - 1),
            Self::Pairs | Self::Hub => Some(size),
        }
    }

    /// How often its unit repeats, or the side of its grid.
    fn size(self, nodes: u64) -> u64 {
        match self {
            Self::Rooms => (nodes / 10).max(1),
            Self::Streets => (nodes / 5).isqrt().max(2),
            Self::Epidemic => (nodes / 6).isqrt().max(2),
            Self::Pairs => (nodes / 4).max(1),
            Self::Hub => nodes.max(2) - 1,
            Self::Boxes => nodes.max(2),
        }
    }
}

/// A family of models that never end, each with a kind of rule that a [`Workload`] lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RuleWorkload {
    /// `Rooms` with a priority: whoever has just walked in sits down before anyone walks.
    Doors,
    /// `Rooms` with an instantaneous class and conditions: a room is lit while someone is in it.
    Lights,
    /// `Streets` as an `sbrs`: each car takes each of its exits at rate 1.
    Traffic,
    /// An `sbrs` of molecules of two kinds that bind in pairs and part again. About half are bound.
    Binding,
    /// One flag flips in a hub whose children each have a link of their own.
    Switch,
    /// The redex is a cycle: a token jumps across a square of a grid.
    Squares,
    /// `Rooms` in which every person has a number, and so a rule instance of their own.
    Tagged,
    /// `Streets` with a priority, and with tunnels between far streets: a car that has just arrived parks before any
    /// drives. On 8 partitions under `locality`, about one drive in five crosses a border.
    Parking,
}

impl RuleWorkload {
    /// All of them.
    pub const ALL: &[Self] = &[
        Self::Doors,
        Self::Lights,
        Self::Traffic,
        Self::Binding,
        Self::Switch,
        Self::Squares,
        Self::Tagged,
        Self::Parking,
    ];

    /// Its name, in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Doors => "doors",
            Self::Lights => "lights",
            Self::Traffic => "traffic",
            Self::Binding => "binding",
            Self::Switch => "switch",
            Self::Squares => "squares",
            Self::Tagged => "tagged",
            Self::Parking => "parking",
        }
    }

    /// The text of a `.big` model with about this many nodes.
    pub fn model(self, nodes: u64) -> String {
        let (houses, side, half) =
            (Workload::Rooms.size(nodes), Workload::Streets.size(nodes), (nodes / 2).max(1));
        match self {
            Self::Doors => system(DOORS, &buildings(houses, "Person | Desk"), "brs", "{sit}, {walk}"),
            Self::Lights => system(LIGHTS, &buildings(houses, "Person | Lit"), "brs", "(light, dim), {walk}"),
            Self::Traffic => system(&STREETS.replace("-->", "-[1.0]->"), &streets(side), "sbrs", "{drive}"),
            Self::Binding => {
                let declarations = format!("float affinity = 2.0 / {half};\n{BINDING}");
                system(&declarations, &format!("par({half}, A) | par({half}, B)"), "sbrs", "{bind, unbind}")
            }
            Self::Switch => {
                let closures: String = (0..half).map(|wire| format!("/x{wire} ")).collect();
                let [ports, devices] =
                    ["Port", "Device"].map(|end| side_by_side(half, |wire| format!("{end}{{x{wire}}}")));
                system(SWITCH, &format!("{closures}(Hub.(On | {ports}) | {devices})"), "brs", "{off, on}")
            }
            Self::Squares => {
                let state = grid(side, "Cell", "Near", |cell| (cell % 4 == 0).then_some("Token"));
                system(SQUARES, &state, "brs", "{jump}")
            }
            Self::Tagged => {
                let room = |person| format!("Room.(Person({person}) | Desk)");
                let building =
                    |house| format!("Building.({})", side_by_side(3, |door| room(3 * house + door)));
                let kind = format!("brs\n  int n = [0:1:{}];", 3 * houses - 1);
                system(TAGGED, &side_by_side(houses, building), &kind, "{walk(n)}")
            }
            Self::Parking => {
                let state = grid_with_tunnels(side, "Street", "Junction", car, &tunnels(side * side));
                system(PARKING, &state, "brs", "{park}, {drive}")
            }
        }
    }
}

/// `kind` is followed by any sets of values.
fn system(declarations: &str, state: &str, kind: &str, classes: &str) -> String {
    format!(
        "{declarations}\nbig start = {state};\n\nbegin {kind}\n  init start;\n  rules = [ {classes} ];\nend\n"
    )
}

fn side_by_side(count: u64, term: impl Fn(u64) -> String) -> String {
    (0..count).map(term).collect::<Vec<_>>().join(" |\n  ")
}

fn buildings(count: u64, room: &str) -> String {
    format!("par({count}, Building.par(3, Room.({room})))")
}

fn streets(side: u64) -> String {
    grid(side, "Street", "Junction", car)
}

fn car(street: u64) -> Option<&'static str> {
    street.is_multiple_of(4).then_some("Car")
}

/// Joins every thirtieth cell to one that a hash picks.
fn tunnels(cells: u64) -> Vec<[u64; 2]> {
    let far_end = |cell: u64| (cell.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) % cells;
    (0..cells).step_by(30).map(|cell| [cell, far_end(cell)]).filter(|[from, to]| from != to).collect()
}

/// A square of cells. Each holds one `end` of a closed link for each neighbour, and perhaps an occupant.
fn grid(side: u64, cell: &str, end: &str, occupant: impl Fn(u64) -> Option<&'static str>) -> String {
    grid_with_tunnels(side, cell, end, occupant, &[])
}

/// Likewise, with a further link between each of these pairs of cells.
fn grid_with_tunnels(
    side: u64,
    cell: &str,
    end: &str,
    occupant: impl Fn(u64) -> Option<&'static str>,
    tunnels: &[[u64; 2]],
) -> String {
    let (mut closures, mut cells, mut mouths) = (String::new(), Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for &[from, to] in tunnels {
        closures += &format!("/t{from} ");
        [from, to].into_iter().for_each(|mouth| mouths.entry(mouth).or_default().push(('t', from)));
    }
    for number in 0..side * side {
        let (row, column) = (number / side, number % side);
        // A link is named after the cell to its west or north, which also closes it.
        let inward = [(column > 0).then(|| ('e', number - 1)), (row > 0).then(|| ('s', number - side))];
        let outward =
            [(column + 1 < side).then_some(('e', number)), (row + 1 < side).then_some(('s', number))];
        closures.extend(outward.iter().flatten().map(|(heading, from)| format!("/{heading}{from} ")));
        let links =
            inward.into_iter().chain(outward).flatten().chain(mouths.remove(&number).unwrap_or_default());
        let ends = links.map(|(heading, from)| format!("{end}{{{heading}{from}}}"));
        let contents: Vec<_> = ends.chain(occupant(number).map(str::to_owned)).collect();
        cells.push(format!("{cell}.({})", contents.join(" | ")));
    }
    format!("{closures}(\n  {})", cells.join(" |\n  "))
}

const ROOMS: &str = "\
ctrl Building = 0;
ctrl Room = 0;
atomic ctrl Person = 0;
atomic ctrl Desk = 0;
react walk = Room.(Person | id) | Room.id --> Room.id | Room.(Person | id);
";

const STREETS: &str = "\
ctrl Street = 0;
atomic ctrl Junction = 1;
atomic ctrl Car = 0;
react drive =
  Street.(Junction{way} | Car | id) || Street.(Junction{way} | id)
  --> Street.(Junction{way} | id) || Street.(Junction{way} | Car | id);
";

const EPIDEMIC: &str = "\
ctrl Host = 0;
atomic ctrl Near = 1;
atomic ctrl Well = 0;
atomic ctrl Ill = 0;
react infect =
  Host.(Near{contact} | Ill | id) || Host.(Near{contact} | Well | id)
  --> Host.(Near{contact} | Ill | id) || Host.(Near{contact} | Ill | id);
";

const PAIRS: &str = "\
ctrl Site = 0;
atomic ctrl Job = 0;
atomic ctrl Idle = 0;
atomic ctrl Busy = 0;
react assign = Job || Idle --> 1 || Busy;
";

const HUB: &str = "\
atomic ctrl Server = 1;
atomic ctrl Waiting = 1;
atomic ctrl Served = 1;
react serve = Server{line} | Waiting{line} --> Server{line} | Served{line};
";

const BOXES: &str = "\
ctrl Box = 0;
react pack = Box.id || Box.id --> 1 || Box.(Box.id | id);
react unpack = Box.(Box.id | id) --> Box.id | Box.id;
";

const DOORS: &str = "\
ctrl Building = 0;
ctrl Room = 0;
atomic ctrl Person = 0;
atomic ctrl Standing = 0;
atomic ctrl Desk = 0;
react sit = Standing --> Person;
react walk = Room.(Person | id) | Room.id --> Room.id | Room.(Standing | id);
";

const LIGHTS: &str = "\
ctrl Building = 0;
ctrl Room = 0;
atomic ctrl Person = 0;
atomic ctrl Lit = 0;
atomic ctrl Dark = 0;
react light = Room.(Dark | id) --> Room.(Lit | id) if Person in param;
react dim = Room.(Lit | id) --> Room.(Dark | id) if !Person in param;
react walk = Room.(Person | id) | Room.id --> Room.id | Room.(Person | id);
";

const PARKING: &str = "\
ctrl Street = 0;
atomic ctrl Junction = 1;
atomic ctrl Car = 0;
atomic ctrl Arriving = 0;
react park = Street.(Arriving | id) --> Street.(Car | id);
react drive =
  Street.(Junction{way} | Car | id) || Street.(Junction{way} | id)
  --> Street.(Junction{way} | id) || Street.(Junction{way} | Arriving | id);
";

const BINDING: &str = "\
atomic ctrl A = 0;
atomic ctrl B = 0;
atomic ctrl BoundA = 1;
atomic ctrl BoundB = 1;
react bind = A | B -[affinity]-> /x (BoundA{x} | BoundB{x});
react unbind = /x (BoundA{x} | BoundB{x}) -[1.0]-> A | B;
";

const SWITCH: &str = "\
ctrl Hub = 0;
atomic ctrl On = 0;
atomic ctrl Off = 0;
atomic ctrl Port = 1;
atomic ctrl Device = 1;
react off = Hub.(On | Port{x} | id) || Device{x} --> Hub.(Off | Port{x} | id) || Device{x};
react on = Hub.(Off | Port{x} | id) || Device{x} --> Hub.(On | Port{x} | id) || Device{x};
";

const SQUARES: &str = "\
ctrl Cell = 0;
atomic ctrl Near = 1;
atomic ctrl Token = 0;
react jump =
  Cell.(Token | Near{a} | Near{b} | id) || Cell.(Near{b} | Near{c} | id)
  || Cell.(Near{c} | Near{d} | id) || Cell.(Near{d} | Near{a} | id)
  --> Cell.(Near{a} | Near{b} | id) || Cell.(Near{b} | Near{c} | id)
  || Cell.(Token | Near{c} | Near{d} | id) || Cell.(Near{d} | Near{a} | id);
";

const TAGGED: &str = "\
ctrl Building = 0;
ctrl Room = 0;
atomic fun ctrl Person(n) = 0;
atomic ctrl Desk = 0;
fun react walk(n) = Room.(Person(n) | id) | Room.id --> Room.id | Room.(Person(n) | id);
";
