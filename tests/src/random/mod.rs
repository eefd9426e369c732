//! Small random models, made to find an engine's mistakes.

mod cut;
mod dice;
mod expressions;
mod instances;
mod reactum;
mod skeleton;
mod state;
mod values;

use dbam_bigraph::{
    Action, Area, Bigraph, Condition, Ports, Predicate, PriorityClass, Rule, RuleInstance, Signature, System,
    SystemKind, embeddings,
};

use dice::Dice;
pub use instances::random_model_with_instances;
pub use values::random_model_with_values;

/// A pattern is cut again if it has more embeddings than this in the initial state, to keep tests quick.
const MAX_EMBEDDINGS: usize = 120;

/// A checked system with a ground state of 3 to 25 nodes. One seed always gives the same model.
///
/// There are few controls, and most redexes are cut out of the state or of an earlier reactum, so rules do
/// match. About half of the models have one ordinary class and no conditions.
///
/// Bound every run: a state may grow without end, even doubling at each step, and a few instantaneous classes
/// never end. Where one does end, the result may depend on which occurrences it takes.
pub fn random_model(seed: u64) -> (System, Bigraph) {
    let mut dice = Dice::new(seed);
    let signature = state::signature(&mut dice);
    let Generator { system, state, .. } = Generator::model(dice, signature);
    (system, state)
}

/// Like [`random_model`], but with priorities and conditions that lie in one place, and with higher rules that are cut
/// out of the lower ones' reactums. So its steps have several reactions, and partitions can take them on their own.
pub fn random_model_with_steps(seed: u64) -> (System, Bigraph) {
    let mut dice = Dice::new(seed);
    let signature = state::signature(&mut dice);
    let mut generator = Generator::model(dice, signature);
    generator.replace_classes();
    (generator.system, generator.state)
}

/// Changes or drops the measurements in a definition's containment. The planner then chooses the plans that it
/// would for large and crowded states, which must give the same matches.
pub fn mislead_planner(containment: &mut Vec<(Option<String>, String)>, seed: u64) {
    let mut dice = Dice::new(!seed);
    let (kept, crowded) = (dice.one_of(&[0, 100, 100, 100]), dice.one_of(&[0, 0, 15, 50]));
    containment.retain_mut(|(place, _)| {
        let Some((_, rest)) = place.as_ref().and_then(|place| place.split_once(' ')) else { return true };
        if dice.percent(if rest == "in all" { 50 } else { crowded }) {
            *place = Some(format!("1000 {rest}"));
        }
        dice.percent(kept)
    });
}

struct Generator {
    dice: Dice,
    system: System,
    state: Bigraph,
}

impl Generator {
    fn model(mut dice: Dice, signature: Signature) -> Self {
        let largest = dice.one_of(&[8, 14, 14, 25]);
        let size = dice.between(3..=largest);
        let state = state::ground(&mut dice, &signature, size);
        let system = System {
            kind: dice.one_of(&[
                SystemKind::Plain,
                SystemKind::Plain,
                SystemKind::Probabilistic,
                SystemKind::Stochastic,
                SystemKind::Actions,
            ]),
            ports: dice.one_of(&[Ports::Unordered, Ports::Unordered, Ports::Ordered]),
            signature,
            rules: Vec::new(),
            classes: Vec::new(),
            actions: Vec::new(),
            predicates: Vec::new(),
        };
        let mut generator = Self { dice, system, state };
        generator.add_actions();
        generator.add_classes();
        generator.add_predicates();
        generator
    }

    fn add_actions(&mut self) {
        if self.system.kind == SystemKind::Actions {
            for position in 0..self.dice.between(1..=3) {
                let reward = self.dice.one_of(&[0.0, 1.0, 2.0]);
                self.system.actions.push(Action { name: format!("act{position}"), reward });
            }
        }
    }

    fn add_classes(&mut self) {
        if self.dice.percent(48) {
            let rules = self.dice.between(1..=5);
            return self.add_class(rules, false, 0);
        }
        let classes = self.dice.one_of(&[1, 2, 2, 3, 3]);
        let conditional = self.dice.one_of(if classes == 1 { &[70] } else { &[0, 30, 60] });
        for class in 1..=classes {
            // Were every class instantaneous, the model would end before its first step.
            let instantaneous = self.dice.percent(if class == classes { 8 } else { 45 });
            let rules = self.dice.between(1..=if class == classes { 4 } else { 2 });
            self.add_class(rules, instantaneous, conditional);
        }
    }

    /// Makes the classes from the lowest up.
    fn replace_classes(&mut self) {
        let system = &mut self.system;
        (system.kind, system.rules, system.classes, system.actions) =
            (SystemKind::Plain, Vec::new(), Vec::new(), Vec::new());
        let rules = self.dice.between(1..=3);
        self.add_class(rules, false, 0);
        for _ in 0..self.dice.one_of(&[1, 1, 2]) {
            let (instantaneous, count) = (self.dice.percent(50), self.dice.between(1..=2));
            for _ in 0..count {
                let rule = self.following_rule();
                let name = format!("r{}", self.system.rules.len());
                let instance = RuleInstance { name, arguments: Vec::new(), rule, weight: 1.0, action: None };
                self.system.rules.insert(0, instance);
            }
            let (classes, count) = (&mut self.system.classes, count as u32);
            classes
                .iter_mut()
                .for_each(|class| class.rules = class.rules.start + count..class.rules.end + count);
            classes.insert(0, PriorityClass { rules: 0..count, instantaneous });
        }
    }

    /// A rule of one region that an existing rule is likely to enable.
    fn following_rule(&mut self) -> Rule {
        let Self { dice, system: System { signature, rules, .. }, state } = self;
        let reactums = rules.iter().map(|instance| instance.rule.reactum());
        let source = dice.pick(reactums.filter(|reactum| reactum.nodes().len() > 0));
        let (source, extra_nodes) = (source.filter(|_| dice.percent(75)), dice.one_of(&[0, 1, 1, 2, 3]));
        let redex = cut::cut(dice, signature, source.unwrap_or(state), 1, extra_nodes);
        let (reactum, instantiation) = reactum::terminating(dice, signature, &redex);
        let conditions = (redex.sites().len() > 0 && dice.percent(25)).then(|| Condition {
            pattern: cut::cut(dice, signature, state, 1, 0),
            area: Area::Parameters,
            negated: dice.percent(55),
        });
        Rule::new(redex, reactum, Some(instantiation), conditions.into_iter().collect())
            .expect("edits keep the outer face")
    }

    /// `conditional` is the percentage of its rules that have conditions.
    fn add_class(&mut self, rules: usize, instantaneous: bool, conditional: u32) {
        let start = self.system.rules.len();
        for position in start..start + rules {
            let rule = self.rule(instantaneous, conditional);
            let weight = match self.system.kind {
                SystemKind::Plain => 1.0,
                _ => self.dice.one_of(&[0.0, 0.25, 0.5, 1.0, 1.0, 1.0, 2.0, 3.0, 10.0]),
            };
            let action = self.dice.pick(0..self.system.actions.len() as u32);
            let name = format!("r{position}");
            self.system.rules.push(RuleInstance { name, arguments: Vec::new(), rule, weight, action });
        }
        self.system
            .classes
            .push(PriorityClass { rules: start as u32..(start + rules) as u32, instantaneous });
    }

    fn rule(&mut self, instantaneous: bool, conditional: u32) -> Rule {
        let redex = self.pattern(&[1, 1, 1, 1, 2, 2, 2, 3], &[0, 0, 1, 1, 1, 2, 2, 3, 4]);
        let edit = if instantaneous && self.dice.percent(92) { reactum::terminating } else { reactum::any };
        let (reactum, instantiation) = edit(&mut self.dice, &self.system.signature, &redex);
        let count = if self.dice.percent(conditional) { self.dice.one_of(&[1, 1, 1, 2]) } else { 0 };
        let conditions = (0..count).map(|_| self.condition(&redex)).collect();
        Rule::new(redex, reactum, Some(instantiation), conditions).expect("edits keep the outer face")
    }

    fn condition(&mut self, redex: &Bigraph) -> Condition {
        let in_parameters = self.dice.percent(if redex.sites().len() > 0 { 60 } else { 5 });
        Condition {
            pattern: self.pattern(&[1, 1, 1, 2], &[0, 0, 0, 1, 1, 2]),
            area: if in_parameters { Area::Parameters } else { Area::Context },
            negated: self.dice.percent(55),
        }
    }

    fn add_predicates(&mut self) {
        for position in 0..self.dice.between(0..=3) {
            let pattern = self.pattern(&[1, 1, 2], &[0, 1, 2]);
            let (name, reward) = (format!("p{position}"), self.dice.one_of(&[0.0, 0.0, 1.0, 5.0]));
            self.system.predicates.push(Predicate { name, arguments: Vec::new(), pattern, reward });
        }
    }

    /// A solid bigraph, with its numbers of regions and of further nodes drawn from these lists.
    fn pattern(&mut self, regions: &[usize], extra_nodes: &[usize]) -> Bigraph {
        let Self { dice, system: System { signature, rules, ports, .. }, state } = self;
        loop {
            let pattern = cut_somewhere(dice, signature, state, rules, regions, extra_nodes);
            // Giving up now and then ends the loop, whatever the state.
            if embeddings(&pattern, state, *ports).nth(MAX_EMBEDDINGS).is_none() || dice.percent(1) {
                return pattern;
            }
        }
    }
}

fn cut_somewhere(
    dice: &mut Dice,
    signature: &Signature,
    state: &Bigraph,
    rules: &[RuleInstance],
    regions: &[usize],
    extra_nodes: &[usize],
) -> Bigraph {
    let reactums =
        rules.iter().map(|instance| instance.rule.reactum()).filter(|reactum| reactum.nodes().len() > 0);
    let unrelated;
    let source = match dice.pick(reactums) {
        Some(reactum) if dice.percent(35) => reactum,
        _ if dice.percent(8) => {
            unrelated = state::ground(dice, signature, 5);
            &unrelated
        }
        _ => state,
    };
    let (regions, extra_nodes) = (dice.one_of(regions), dice.one_of(extra_nodes));
    cut::cut(dice, signature, source, regions, extra_nodes)
}
