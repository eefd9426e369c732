//! Damaged files are refused or read, and never panic. `DBAM_FUZZ_SEEDS` asks for a longer run.

use std::panic::{AssertUnwindSafe, catch_unwind};

use dbam_bigraph::Ports;
use dbam_language::{Error, Model, Options};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

/// The corners of the grammar that the examples leave out.
const CORNERS: &str = r#"int n = 2; float x = 1.5e0; string t = "a""b"; int n = n + given;
fun big f(a, b) = par(a, K(abs(-b) ^ 2 / x)) | K(t);
big wired = (/y + id(2, {z})) * (Q{y} || Q{z}) || ([{1}, {0}], 2) * (1 || P) || {w};
action go[n] fun react r(a) = u/{y, z} M{y, z}.id -[x * a]-> B{u} | A @ [0, 0] if !K(a) in param; end
react q = /{y, z} (Q{y} | Q{z}) -[inf]-> (merge)(ppar(2, P)) | f(1, n);
big s = /e ((A | B{e} | id{y}) * (f(n, 3) + Q{y}) || 0 || Q{e});"#;

const GUARDS: &str = r#"atomic fun ctrl L(a, b) = 0;
fun big above(b) = L(?c, _) where ?c > b and not (?c == "a" or b / 0 <= 1.5);
big low = A.(K(?v) | id) where ?v < 20;
fun react r(n) = low | L(?w, n) -[?v * n]-> A.(K(abs(?v) - 1) | id)
  if !above(?w + 1) in site 0, L(?o, -?v) in ctx where n != 2;
fun react q(n) = K(n) -[1]-> L(n, 6 * n) where n >= 1 or 1 / n > 0;
big s = A.K(3);"#;

const WORDS: &str = "where and or not site ? ?v _ == != < >= \
    ctrl atomic fun big react action begin end brs sbrs abrs init rules preds actions int float \
    string if in param ctx id merge par ppar share split abs inf A B M P K x n s given state 0 1 2 -1 1.5 1e999 \
    4294967296 9223372036854775807 \" \"\" é 街 \u{feff} \0 # ( ) { } [ ] | || . , ; : = / * + - ^ @ ! --> -[ ]-> \r \n";

/// Words and single signs.
fn pieces(text: &str) -> Vec<&str> {
    let is_word = |character: char| character.is_alphanumeric() || character == '_';
    let (mut pieces, mut rest) = (Vec::new(), text);
    while let Some(first) = rest.chars().next() {
        let end = if is_word(first) {
            rest.find(|next| !is_word(next)).unwrap_or(rest.len())
        } else {
            first.len_utf8()
        };
        pieces.push(&rest[..end]);
        rest = &rest[end..];
    }
    pieces
}

fn mutated(text: &str, rng: &mut impl Rng) -> String {
    let (original, words): (_, Vec<_>) = (pieces(text), WORDS.split(' ').collect());
    let mut pieces = original.clone();
    for _ in 0..rng.random_range(1..3) {
        let start = rng.random_range(0..pieces.len());
        let end = (start + rng.random_range(1..12)).min(pieces.len());
        // Like for like keeps the syntax right, and so reaches the later passes.
        let kind =
            |piece: &str| piece.chars().next().map(|c| (c.is_uppercase(), c.is_lowercase(), c.is_numeric()));
        let alike: Vec<_> =
            original.iter().chain(&words).filter(|piece| kind(piece) == kind(pieces[start])).collect();
        match rng.random_range(0..8) {
            0 => pieces[start..end].fill(""),
            1 => drop(pieces.splice(start..start, pieces[start..end].to_vec())),
            2 => pieces.insert(start, words.choose(rng).unwrap()),
            3 if rng.random_bool(0.2) => pieces.truncate(start + 1),
            _ => pieces[start] = alike.choose(rng).map_or("", |piece| piece),
        }
    }
    pieces.concat()
}

/// Says whether the input was accepted.
fn check(outcome: Result<Model, Error>) -> bool {
    match outcome {
        Err(error) => {
            assert!(error.diagnostics().iter().all(|found| !found.message().contains('\n')));
            assert!(!error.to_string().is_empty());
            false
        }
        Ok(model) => {
            assert_eq!(model.system.check(), Ok(()));
            assert_eq!(model.system.check_state(&model.state), Ok(()));
            assert!(model.lints().iter().all(|lint| lint.line().is_some()));
            let again = load(&as_big(&model));
            assert_eq!(spelled_system(&again), spelled_system(&model));
            assert!(same_state(&again, &model, Ports::Ordered) || has_odd_name(&model));
            true
        }
    }
}

/// Such a name, which only JSON can bring in, is written as a fresh one.
fn has_odd_name(model: &Model) -> bool {
    model
        .state
        .outer_names()
        .any(|(name, _)| Model::parse("", &with_state(&format!("Q{{{name}}}")), &Options::default()).is_err())
}

fn fuzz(originals: &[String], default_seeds: u64, read: impl Fn(&str) -> Result<Model, Error>) {
    let (seeds, mut accepted) = (fuzz_seeds(default_seeds), 0);
    assert!(originals.iter().all(|original| check(read(original))));
    for seed in seeds.clone() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let input = mutated(originals.choose(&mut rng).unwrap(), &mut rng);
        let outcome = catch_unwind(AssertUnwindSafe(|| check(read(&input))));
        accepted += u64::from(outcome.unwrap_or_else(|_| panic!("seed {seed}:\n{input}")));
    }
    assert!((seeds.end / 50..seeds.end).contains(&accepted), "{accepted} accepted: the damage is lopsided");
}

#[test]
fn damaged_models() {
    let system = "nbrs int i, j = [1:1:n]; float h = {0.5, i}; init s; rules = [(q), {r(i), r(h)}]; preds = {f(i, j)[1]};";
    let mut originals = example_texts();
    // Damage to a comment tests little.
    for original in &mut originals {
        *original = original.lines().filter_map(|line| line.split('#').next()).collect::<Vec<_>>().join("\n");
    }
    originals.extend(std::iter::repeat_n(text(CORNERS, system), 5));
    let system = "sbrs int i = [0:1:3]; init s; rules = [{r(i), q(i)}]; preds = {low, above(i)};";
    originals.extend(std::iter::repeat_n(text(GUARDS, system), 5));
    let mut options = constants("given=1, x=2");
    (options.limits.nodes, options.limits.rule_instances) = (2000, 200);
    fuzz(&originals, 9000, |input| Model::parse("model.big", input, &options));
}

#[test]
fn damaged_states() {
    let term = r#"/e (A.(M{e, e}.K(1) | Q{x}) || B{e}.(K(-2.5) | K("a"))) || {y}"#;
    let model = load(&with_state(term));
    let json: String = as_json(&model).split_whitespace().collect();
    fuzz(&[json], 2000, |input| replaced(&model, "state.json", input));
    fuzz(&[term.to_owned()], 1000, |input| replaced(&model, "state.big", input));
}

#[test]
fn damaged_bytes() {
    let text = with_state("K(\"Zoë 🚗\") # ½\r\n");
    let originals = [text.clone().into_bytes(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()];
    let mut verdicts = [0; 2];
    for seed in fuzz_seeds(1000) {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut bytes = originals.choose(&mut rng).unwrap().clone();
        let start = rng.random_range(0..bytes.len());
        let end = (start + rng.random_range(0..3)).min(bytes.len());
        let noise: Vec<u8> = (0..rng.random_range(0..3)).map(|_| rng.random()).collect();
        bytes.splice(start..end, noise);
        let read = || check(in_file("model.big", &bytes, |path| Model::read(path, &Options::default())));
        verdicts[usize::from(catch_unwind(read).unwrap_or_else(|_| panic!("seed {seed}")))] += 1;
    }
    assert!(!verdicts.contains(&0), "the damage is lopsided");
}
