//! A term means what the algebra of bigraphs says, though it is built from the top down, without the algebra.

use dbam_bigraph::{Bigraph, Control, Face, Ports, Signature, Value, canonical_form};
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

const NAMES: [&str; 3] = ["x", "y", "z"];

/// A text, and the bigraph that it should stand for.
struct Term(String, Bigraph);

impl Term {
    fn with(&self, operator: &str, right: &Self) -> Option<Self> {
        let bigraph = match operator {
            "|" => self.1.merge_product(&right.1),
            "||" => self.1.parallel_product(&right.1),
            "+" => self.1.tensor(&right.1),
            _ => self.1.compose(&right.1),
        };
        Some(Self(format!("({} {operator} {})", self.0, right.0), bigraph.ok()?))
    }

    fn close(&self, name: &str) -> Option<Self> {
        Some(Self(format!("(/{name} {})", self.0), self.1.close(name).ok()?))
    }

    fn rename(&self, outer: &str, inner: &[&str]) -> Option<Self> {
        let mut rest = self.1.outer_face();
        rest.names.retain(|name| !inner.contains(&name.as_str()));
        let wiring = Bigraph::substitution(outer, inner).parallel_product(&Bigraph::identity(&rest)).ok()?;
        Some(Self(format!("({outer}/{{{}}} {})", inner.join(", "), self.0), wiring.compose(&self.1).ok()?))
    }

    fn idle(name: &str) -> Self {
        Self(format!("{{{name}}}"), Bigraph::substitution(name, &[]))
    }

    fn merge(sites: u32) -> Self {
        Self(format!("merge({sites})"), Bigraph::merge(sites))
    }
}

struct Writer {
    rng: Xoshiro256PlusPlus,
    signature: Signature,
}

impl Writer {
    fn ion(&mut self) -> Term {
        let (control, arity) = *[("A", 0), ("B", 1), ("M", 2)].choose(&mut self.rng).unwrap();
        let names: Vec<_> = (0..arity).map(|_| *NAMES.choose(&mut self.rng).unwrap()).collect();
        let ion = Bigraph::ion(self.signature.intern(Control::new(control, arity)), &names);
        Term(format!("{control}{{{}}}", names.join(", ")), ion)
    }

    fn elementary(&mut self) -> Term {
        let name = *NAMES.choose(&mut self.rng).unwrap();
        match self.rng.random_range(0..10) {
            0 => Term::idle(name),
            1 => Term::merge(self.rng.random_range(0..3)),
            2 => Term(format!("id(1, {{{name}}})"), Bigraph::identity(&Face::new(1, [name]))),
            3 => Term(format!("(/{name})"), Bigraph::closure(name)),
            4 => Term(format!("({name}/{{x, y}})"), Bigraph::substitution(name, &["x", "y"])),
            5 => Term("([{1}, {2}, {0}], 3)".into(), Bigraph::swap(2, 1)),
            _ => self.ion(),
        }
    }

    fn term(&mut self, depth: u32) -> Term {
        if depth == 0 {
            return self.elementary();
        }
        let term = self.term(depth - 1);
        self.extended(&term, depth - 1).unwrap_or(term)
    }

    /// `term` under one more operation, unless the one that is drawn is not defined on it.
    fn extended(&mut self, term: &Term, depth: u32) -> Option<Term> {
        let names = term.1.outer_face().names;
        match self.rng.random_range(0..8) {
            operator @ 0..3 => term.with(["|", "||", "+"][operator], &self.term(depth)),
            3 => term.close(names.iter().choose(&mut self.rng)?),
            4 => {
                let inner = names.iter().map(String::as_str).choose_multiple(&mut self.rng, 2);
                term.rename(NAMES.choose(&mut self.rng).filter(|_| !inner.is_empty())?, &inner)
            }
            5 => {
                let ion = self.ion();
                Some(Term(format!("({}.{})", ion.0, term.0), ion.1.nest(&term.1).ok()?))
            }
            _ => term.with("*", &self.fitting(&term.1.inner_face(), depth.min(2))?),
        }
    }

    /// A term whose outer face is `face`.
    fn fitting(&mut self, face: &Face, depth: u32) -> Option<Term> {
        let mut term = Term("0".into(), Bigraph::new());
        for _ in 0..face.width {
            term = term.with("||", &self.term(depth).with("|", &Term::merge(0))?)?;
        }
        let term = term
            .1
            .outer_face()
            .names
            .difference(&face.names)
            .try_fold(term, |term, name| term.close(name))?;
        face.names.iter().try_fold(term, |term, name| term.with("||", &Term::idle(name)))
    }
}

/// Fills each site with a node that tells it from the others, and puts a port on each inner name.
fn grounded(term: &Term, signature: &mut Signature) -> Option<Term> {
    let face = term.1.inner_face();
    let mut filling = Term("0".into(), Bigraph::new());
    for site in 0..face.width {
        let parameters = vec![Value::Int(site.into())];
        let mark = signature.intern(Control { parameters, atomic: true, ..Control::new("K", 0) });
        filling = filling.with(
            "||",
            &Term(format!("K({site})"), Bigraph::ion(mark, &[]).nest(&Bigraph::merge(0)).ok()?),
        )?;
    }
    let port = signature.intern(Control { atomic: true, ..Control::new("Q", 1) });
    for name in &face.names {
        filling = filling.with(
            "||",
            &Term(format!("Q{{{name}}}"), Bigraph::ion(port, &[name]).nest(&Bigraph::merge(0)).ok()?),
        )?;
    }
    let regions = face.names.len() as u32;
    term.with("+", &Term(format!("id({regions})"), Bigraph::identity(&Face::new(regions, []))))?
        .with("*", &filling)
}

#[test]
fn random_terms_mean_what_the_algebra_says() {
    for seed in fuzz_seeds(2000) {
        let mut writer =
            Writer { rng: Xoshiro256PlusPlus::seed_from_u64(seed), signature: Signature::default() };
        let Term(text, expected) =
            grounded(&writer.term(1 + seed as u32 % 6), &mut writer.signature).unwrap();
        let found = form(&load(&with_state(&text)), &mut writer.signature, Ports::Ordered);
        assert!(found == canonical_form(&expected, Ports::Ordered), "seed {seed}: {text}");
    }
}
