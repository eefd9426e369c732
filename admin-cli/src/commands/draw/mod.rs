//! `dbam draw`.

mod overlay;
mod state;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::Args;
use clap::builder::RangedU64ValueParser;
use dbam_bigraph::{RuleInstance, System};

use dbam_draw::{Folding, Picture, Style, draw_rule};
use dbam_schemas::record::Match;
use serde::Serialize;

#[cfg(feature = "cluster")]
use crate::cluster::Cluster;
use crate::cluster::{Connection, with_cluster};
use crate::files;
use crate::options::{Layout, Prepared, Reading, Subject, Target};
use crate::terminal::{Printer, Report, counted, printable};

/// Draw a state, a rule or the overlay, as SVG
#[derive(Args)]
#[command(mut_group("Layout", |layout| layout.conflicts_with("machine")))]
#[command(after_help = "Examples:
  dbam draw examples/city.big --partitions 4 --out city.svg
  dbam draw examples/city.big --rule drive --out drive.svg
  dbam draw -m city --overlay --out overlay.svg")]
pub struct Draw {
    #[command(flatten)]
    target: Target,
    /// Where to write the picture [default: standard output]
    #[arg(long, value_name = "FILE", value_parser = svg_file)]
    out: Option<PathBuf>,
    /// Draw a rule, or one instance of it such as 'move(3)'
    #[arg(long, value_name = "RULE", conflicts_with_all = ["matched", "ids", "Layout"])]
    rule: Option<String>,
    /// Draw the partitions, and the messages between them
    #[arg(long, conflicts_with_all = ["rule", "matched", "ids", "depth", "width", "shapes"])]
    overlay: bool,
    /// Fire N reactions before drawing the overlay of a MODEL
    #[arg(long, value_name = "N", requires = "overlay")]
    #[arg(conflicts_with_all = ["machine", "rule", "matched", "ids", "depth", "width", "shapes"])]
    steps: Option<u64>,
    /// Highlight a match, by its id from `dbam matches --list`
    #[arg(long = "match", value_name = "ID")]
    matched: Option<Match>,
    /// Write each node's id beside its control
    #[arg(long)]
    ids: bool,
    /// The most levels of nodes
    #[arg(long, value_name = "N", help_heading = "Folding", default_value_t = Folding::default().depth)]
    depth: usize,
    /// The most children of one place
    #[arg(long, value_name = "N", help_heading = "Folding", default_value_t = Folding::default().width)]
    #[arg(value_parser = shape_count())]
    width: usize,
    /// The most shapes in all
    #[arg(long, value_name = "N", help_heading = "Folding", default_value_t = Folding::default().shapes)]
    #[arg(value_parser = shape_count())]
    shapes: usize,
    #[command(flatten)]
    layout: Layout,
    #[command(flatten)]
    reading: Reading,
}

fn svg_file(text: &str) -> Result<PathBuf, &'static str> {
    Some(PathBuf::from(text))
        .filter(|path| files::has_extension(path, "svg"))
        .ok_or("the name must end in .svg")
}

fn shape_count() -> RangedU64ValueParser<usize> {
    (1..=100_000).into()
}

#[derive(Serialize)]
struct Drawn {
    bytes: usize,
    folded_nodes: usize,
    /// The picture itself, unless it went to a file.
    #[serde(skip_serializing_if = "Option::is_none")]
    svg: Option<String>,
}

impl Draw {
    pub fn execute(self, connection: &Connection, printer: &Printer) -> Result<()> {
        let subject = self.target.subject();
        let input = if let Subject::File(model) = subject { Some(model) } else { None };
        files::check_destinations(input, [self.out.as_deref()])?;
        let Picture { svg, folded_nodes } = match (subject, &self.rule) {
            (Subject::File(model), Some(rule)) => self.rule(&self.reading.read(model)?.system, rule)?,
            (Subject::File(model), None) if self.overlay => {
                overlay::embedded(self.prepare(model)?, self.steps)?
            }
            (Subject::File(model), None) => self.initial_state(model)?,
            (Subject::Machine(name), rule) => with_cluster!({
                let cluster = Cluster::connect(connection)?;
                match rule {
                    Some(rule) => self.rule(cluster.program(name)?.system(), rule)?,
                    None if self.overlay => overlay::hosted(&cluster, name)?,
                    None => self.hosted_state(&cluster, name)?,
                }
            }),
        };
        if let Some(out) = &self.out {
            files::save(out, |file| file.write_all(svg.as_bytes()))?;
        }
        printer.print(&Drawn { bytes: svg.len(), folded_nodes, svg: self.out.is_none().then_some(svg) })
    }

    fn prepare(&self, model: &Path) -> Result<Prepared> {
        self.reading.prepare(self.reading.read(model)?, self.layout.fresh(1))
    }

    fn style<'a>(&self, system: &'a System) -> Style<'a> {
        let folding = Folding { depth: self.depth, width: self.width, shapes: self.shapes };
        Style { signature: &system.signature, ports: system.ports, folding }
    }

    /// A bare name means the rule's first instance.
    fn rule(&self, system: &System, wanted: &str) -> Result<Picture> {
        let is_wanted = |instance: &&RuleInstance| {
            instance.name == wanted || instance.to_string().replace(", ", ",") == wanted.replace(", ", ",")
        };
        let Some(instance) = system.rules.iter().find(is_wanted) else {
            bail!("the system has no rule or rule instance `{}`", printable(wanted));
        };
        Ok(draw_rule(instance, system.kind, &self.style(system)))
    }
}

impl Report for Drawn {
    fn describe(&self, out: &mut dyn Write) -> io::Result<()> {
        match (&self.svg, self.folded_nodes) {
            (Some(svg), _) => out.write_all(svg.as_bytes()),
            (None, 0) => writeln!(out, "Wrote the picture."),
            (None, folded) => writeln!(
                out,
                "Wrote the picture, with {} folded away. --depth, --width and --shapes show more.",
                counted(folded, "node")
            ),
        }
    }
}
