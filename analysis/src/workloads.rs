//! Six models that scale to any size, each hard for a distributed machine in its own way.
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
            Self::Rooms => (ROOMS, "walk", format!("par({size}, Building.par(3, Room.(Person | Desk)))")),
            Self::Streets => {
                (STREETS, "drive", grid(size, "Street", "Junction", |cell| (cell % 4 == 0).then_some("Car")))
            }
            Self::Epidemic => {
                let health = |cell| Some(if cell == 0 { "Ill" } else { "Well" });
                (EPIDEMIC, "infect", grid(size, "Host", "Near", health))
            }
            Self::Pairs => (PAIRS, "assign", format!("par({size}, Site.Job | Site.Idle)")),
            Self::Hub => (HUB, "serve", format!("/s (Server{{s}} | par({size}, Waiting{{s}}))")),
            Self::Boxes => (BOXES, "pack, unpack", format!("par({size}, Box.1)")),
        };
        format!(
            "{declarations}\nbig start = {state};\n\nbegin brs\n  init start;\n  rules = [ {{{rules}}} ];\nend\n"
        )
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

/// A square of cells. Each holds one `end` of a closed link for each neighbour, and perhaps an occupant.
fn grid(side: u64, cell: &str, end: &str, occupant: impl Fn(u64) -> Option<&'static str>) -> String {
    let (mut closures, mut cells) = (String::new(), Vec::new());
    for number in 0..side * side {
        let (row, column) = (number / side, number % side);
        // A link is named after the cell to its west or north, which also closes it.
        let inward = [(column > 0).then(|| ('e', number - 1)), (row > 0).then(|| ('s', number - side))];
        let outward =
            [(column + 1 < side).then_some(('e', number)), (row + 1 < side).then_some(('s', number))];
        closures.extend(outward.iter().flatten().map(|(heading, from)| format!("/{heading}{from} ")));
        let links = inward.into_iter().chain(outward).flatten();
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
