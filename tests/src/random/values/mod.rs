//! Random models with variables, made by giving arguments to the nodes of a [`Skeleton`].

mod rivals;

use dbam_bigraph::{
    Area, Bigraph, Condition, Control, ControlId, Expression, NodeId, Operator, Rule, System, SystemKind,
    Value,
};

use super::dice::Dice;
use super::expressions::{self, int, join, variable};
use super::skeleton::{Skeleton, relabelled};

/// As [`random_model`](super::random_model), but controls hold values, and most rules and predicates have variables.
///
/// There are few values, so that they collide. Guards, rates and arithmetic sometimes have no value. In a quarter of
/// the models the state holds its values as constants, unless a rule has a control for them. A name may then have
/// only a control without parameters, which no plain node may have.
///
/// Bound every run: values, too, may grow without end.
pub fn random_model_with_values(seed: u64) -> (System, Bigraph) {
    let mut skeleton = Skeleton::new(seed, expressions::pool);
    let system = skeleton.generator.system.clone();
    let mut rules = Vec::new();
    for class in &system.classes {
        for instance in &system.rules[class.rules.start as usize..class.rules.end as usize] {
            rules.push(draft_rule(&mut skeleton, &instance.rule, class.instantaneous));
        }
    }
    let mut dice = Dice::new(seed.rotate_left(32));
    for rule in &mut rules {
        let condition =
            dice.percent(20).then(|| rivals::condition(&mut dice, &system.signature, &rule.redex));
        rule.conditions.extend(condition.flatten());
    }
    let predicates = system.predicates.iter();
    let predicates: Vec<_> =
        predicates.map(|predicate| pattern(&mut skeleton, &predicate.pattern, None)).collect();
    let constants =
        skeleton.held.iter().map(|values| values.iter().cloned().map(Expression::constant).collect());
    let state = Draft { arguments: constants.collect(), ..Draft::of(&skeleton.generator.state) };

    // A node with arguments has the first control of its name, so all the plain controls come first.
    let parts = rules.iter().flat_map(|rule| {
        [&rule.redex, &rule.reactum].into_iter().chain(rule.conditions.iter().map(|(_, pattern)| pattern))
    });
    let has_constants = skeleton.dice().percent(25);
    for draft in parts.chain(&predicates).chain((!has_constants).then_some(&state)) {
        for (node, values) in draft.bigraph.nodes().filter_map(|node| Some((node, draft.constants(node)?))) {
            skeleton.control(draft.bigraph.control(node), values);
        }
    }
    for (position, draft) in rules.iter().enumerate() {
        let rule = draft.finish(&mut skeleton);
        let instance = &mut skeleton.generator.system.rules[position];
        instance.weight = if rule.rate().is_some() { 1.0 } else { instance.weight };
        instance.rule = rule;
    }
    for (position, draft) in predicates.iter().enumerate() {
        skeleton.generator.system.predicates[position].pattern = draft.finish(&mut skeleton);
    }
    let state = state.finish(&mut skeleton);
    (skeleton.finish(), state)
}

/// A bigraph over the skeleton's names, with arguments for every node.
#[derive(Clone)]
struct Draft {
    bigraph: Bigraph,
    arguments: Vec<Vec<Expression>>,
    /// Each with its value in some match.
    variables: Vec<(String, Value)>,
    guard: Option<Expression>,
}

impl Draft {
    fn of(bigraph: &Bigraph) -> Self {
        Self { bigraph: bigraph.clone(), arguments: Vec::new(), variables: Vec::new(), guard: None }
    }

    /// The variables that an expression may use.
    fn named(&self) -> Vec<(usize, Value)> {
        let named = self.variables.iter().enumerate().filter(|(_, (name, _))| name != "_");
        named.map(|(position, (_, value))| (position, value.clone())).collect()
    }

    fn constants(&self, node: NodeId) -> Option<Vec<Value>> {
        self.arguments[node.index()].iter().map(|argument| argument.as_constant().cloned()).collect()
    }

    fn finish(&self, skeleton: &mut Skeleton) -> Bigraph {
        let (mut controls, mut with_arguments) = (Vec::new(), Vec::new());
        for node in self.bigraph.nodes() {
            let name = self.bigraph.control(node);
            let bare = skeleton.generator.system.signature[name].clone();
            let own = self
                .constants(node)
                .and_then(|parameters| skeleton.signature.id_of(&Control { parameters, ..bare.clone() }));
            let first = skeleton.signature.controls().iter().position(|control| control.name == bare.name);
            with_arguments.extend(own.is_none().then_some(node));
            controls.push(
                own.or(first.map(|id| ControlId(id as u32)))
                    .unwrap_or_else(|| skeleton.signature.intern(bare)),
            );
        }
        let mut finished = relabelled(&self.bigraph, |node| controls[node.index()]);
        self.variables.iter().for_each(|(name, _)| _ = finished.add_variable(name));
        with_arguments
            .into_iter()
            .for_each(|node| finished.set_arguments(node, self.arguments[node.index()].clone()));
        finished.set_guard(self.guard.clone());
        finished
    }
}

struct DraftRule {
    redex: Draft,
    reactum: Draft,
    /// For the instantiation map.
    skeleton: Rule,
    conditions: Vec<(Condition, Draft)>,
    rate: Option<Expression>,
}

impl DraftRule {
    fn finish(&self, skeleton: &mut Skeleton) -> Rule {
        let (redex, reactum) = (self.redex.finish(skeleton), self.reactum.finish(skeleton));
        let conditions = self.conditions.iter().map(|(condition, draft)| match condition.site() {
            Some(site) => Condition::in_site(draft.finish(skeleton), site, condition.negated),
            None => Condition { pattern: draft.finish(skeleton), ..*condition },
        });
        let rule =
            Rule::new(redex, reactum, Some(self.skeleton.instantiation().to_vec()), conditions.collect());
        match self.rate.clone() {
            Some(rate) => rule.and_then(|rule| rule.with_rate(rate)),
            None => rule,
        }
        .expect("expressions use only what is bound")
    }
}

fn draft_rule(skeleton: &mut Skeleton, rule: &Rule, instantaneous: bool) -> DraftRule {
    let mut redex = pattern(skeleton, rule.redex(), None);
    let known = redex.named();
    let mut conditions = rule.conditions().to_vec();
    if skeleton.dice().percent(18) {
        conditions.push(skeleton.generator.condition(rule.redex()));
    }
    let conditions = conditions.iter().flat_map(|one| draft_condition(skeleton, one, &redex)).collect();
    let is_weighted = skeleton.generator.system.kind != SystemKind::Plain;
    let rate = (is_weighted && !known.is_empty() && skeleton.dice().percent(55))
        .then(|| expressions::rate(skeleton.dice(), &known));

    let changes_only_values = !known.is_empty() && skeleton.dice().percent(30);
    let rule = match changes_only_values {
        true => {
            Rule::new(rule.redex().clone(), rule.redex().clone(), None, Vec::new()).expect("it was a redex")
        }
        false => rule.clone(),
    };
    let reactum = match changes_only_values && instantaneous {
        true => count_down(&mut redex, skeleton.dice().cloned(&known).0),
        false => reactum(skeleton, rule.reactum(), &redex),
    };
    DraftRule { redex, reactum, skeleton: rule, conditions, rate }
}

/// A reactum that only lowers a small positive value, so that an instantaneous class still ends.
fn count_down(redex: &mut Draft, position: usize) -> Draft {
    let mut reactum = Draft { guard: None, ..redex.clone() };
    let x = variable(position);
    for argument in reactum.arguments.iter_mut().flatten().filter(|argument| **argument == x) {
        *argument = join(x.clone(), Operator::Subtract, int(1));
    }
    let is_small =
        join(join(x.clone(), Operator::Greater, int(0)), Operator::And, join(x, Operator::Less, int(4)));
    redex.guard = redex.guard.take().into_iter().chain([is_small]).reduce(|a, b| join(a, Operator::And, b));
    reactum
}

/// Arguments for a redex or a predicate, or for a condition of `redex`.
fn pattern(skeleton: &mut Skeleton, bigraph: &Bigraph, redex: Option<&Draft>) -> Draft {
    let mut draft =
        Draft { variables: redex.map_or(Vec::new(), |redex| redex.variables.clone()), ..Draft::of(bigraph) };
    let (given, witness) = (draft.named(), skeleton.witness(bigraph));
    let dice = skeleton.dice();
    let constants = dice.one_of(&[0, 0, 15, 15, 35, 90]);
    for values in &witness {
        let mut arguments = Vec::new();
        for value in values {
            let named = draft.named();
            let equal =
                dice.pick(named.iter().filter(|(_, other)| other == value).map(|(position, _)| *position));
            arguments.push(match equal {
                _ if dice.percent(constants) => Expression::constant(value.clone()),
                _ if !given.is_empty() && dice.percent(25) => expressions::arithmetic(dice, &given),
                Some(position) if dice.percent(if given.is_empty() { 30 } else { 60 }) => variable(position),
                _ if !named.is_empty() && dice.percent(6) => variable(dice.cloned(&named).0),
                _ => {
                    let name =
                        if dice.percent(18) { "_".to_owned() } else { format!("v{}", draft.variables.len()) };
                    draft.variables.push((name, value.clone()));
                    variable(draft.variables.len() - 1)
                }
            });
        }
        draft.arguments.push(arguments);
    }
    let known = draft.named();
    if !known.is_empty() && dice.percent(if known.len() > given.len() { 50 } else { 8 }) {
        let constants: Vec<_> = skeleton.columns.iter().flatten().flatten().cloned().collect();
        draft.guard = Some(expressions::guard(skeleton.dice(), &known, &constants));
    }
    draft
}

/// Mostly one condition. Now and then it is repeated for each site, which can leave a rule symmetric.
fn draft_condition(skeleton: &mut Skeleton, condition: &Condition, redex: &Draft) -> Vec<(Condition, Draft)> {
    let draft = pattern(skeleton, &condition.pattern, Some(redex));
    let (dice, sites) = (skeleton.dice(), redex.bigraph.sites());
    let in_site =
        |site| (Condition::in_site(condition.pattern.clone(), site, condition.negated), draft.clone());
    match dice.pick(sites.clone()).filter(|_| condition.area == Area::Parameters) {
        Some(_) if dice.percent(12) => sites.map(in_site).collect(),
        Some(site) if dice.percent(55) => vec![in_site(site)],
        _ => vec![(condition.clone(), draft.clone())],
    }
}

/// Each node mostly keeps the arguments of a node of the redex that has its name.
fn reactum(skeleton: &mut Skeleton, bigraph: &Bigraph, redex: &Draft) -> Draft {
    let mut draft = Draft { variables: redex.variables.clone(), ..Draft::of(bigraph) };
    let (known, changes) = (redex.named(), skeleton.dice().one_of(&[0, 25, 25, 60]));
    let mut unused: Vec<_> = redex.bigraph.nodes().collect();
    for node in bigraph.nodes() {
        let like = unused.iter().position(|&old| redex.bigraph.control(old) == bigraph.control(node));
        let old = like.map(|position| &redex.arguments[unused.remove(position).index()]);
        let mut arguments = Vec::new();
        for (position, value) in skeleton.any_values(bigraph.control(node)).into_iter().enumerate() {
            let dice = skeleton.dice();
            let is_usable =
                |old: &&Expression| old.variables().all(|id| redex.variables[id.index()].0 != "_");
            arguments.push(match old.map(|old| &old[position]).filter(is_usable) {
                Some(kept) if !dice.percent(changes) => kept.clone(),
                _ if known.is_empty() || dice.percent(20) => Expression::constant(value),
                _ if dice.percent(40) => variable(dice.cloned(&known).0),
                _ => expressions::arithmetic(dice, &known),
            });
        }
        draft.arguments.push(arguments);
    }
    draft
}
