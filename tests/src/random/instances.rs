//! Random models whose rules come in families, as a `fun react` gives them.

use std::ops::RangeInclusive;

use dbam_bigraph::{Bigraph, Condition, ControlId, Operator, Rule, RuleInstance, System, SystemKind, Value};

use super::dice::Dice;
use super::skeleton::Skeleton;

const FAMILY_SIZES: RangeInclusive<usize> = 8..=40;

/// As [`random_model`](super::random_model), but most rules come as 8 to 40 consecutive instances of one name, which
/// differ only in their controls' values and their weights. There are no variables.
///
/// The instances range over a product of sets or over an arbitrary relation, in order or shuffled. A parameter may
/// stand in several places, with 1 added, or only in the reactum, the weight or a condition.
pub fn random_model_with_instances(seed: u64) -> (System, Bigraph) {
    let mut skeleton = Skeleton::new(seed, pool);
    let state = skeleton.plain_state();
    let mut system = skeleton.generator.system.clone();
    let surely = skeleton.dice().between(0..=system.rules.len() - 1);
    let mut rules = Vec::new();
    for class in &mut system.classes {
        let start = rules.len() as u32;
        for position in class.rules.clone().map(|position| position as usize) {
            let is_family = position == surely || skeleton.dice().percent(65);
            rules.extend(instances(&mut skeleton, &system.rules[position], is_family));
        }
        class.rules = start..rules.len() as u32;
    }
    for predicate in &mut system.predicates {
        let witness = skeleton.witness(&predicate.pattern);
        predicate.pattern = skeleton.plain(&predicate.pattern, &witness);
    }
    skeleton.generator.system = System { rules, ..system };
    (skeleton.finish(), state)
}

/// The `n`th value of the same kind as `like`.
fn nth(like: &Value, n: usize) -> Value {
    match like {
        Value::Int(_) => Value::Int(n as i64),
        Value::Float(_) => Value::Float(n as f64),
        Value::Text(text) => {
            Value::Text(format!("{}{n}", text.trim_end_matches(|last: char| last.is_ascii_digit())))
        }
    }
}

fn pool(dice: &mut Dice) -> Vec<Value> {
    let like = match dice.between(0..=9) {
        0 => Value::Float(0.0),
        1 => Value::Text("v".to_owned()),
        2 => Value::Text("a-long-vehicle-name-".to_owned()),
        _ => Value::Int(0),
    };
    (0..dice.between(2..=5)).map(|n| nth(&like, n)).collect()
}

/// What one argument of one node is.
#[derive(Clone)]
enum Slot {
    Constant(Value),
    Parameter(usize),
    /// A numeric parameter plus 1.
    Next(usize),
}

impl Slot {
    fn at(&self, tuple: &[Value]) -> Value {
        match *self {
            Self::Constant(ref value) => value.clone(),
            Self::Parameter(position) => tuple[position].clone(),
            Self::Next(position) => {
                Operator::Add.apply(&tuple[position], &Value::Int(1)).expect("it is a small number")
            }
        }
    }
}

/// `parameters` has the value of each parameter in some match, and grows up to `most`.
fn slot(dice: &mut Dice, value: Value, parameters: &mut Vec<Value>, most: usize, new: u32) -> Slot {
    let is_like = |position: &usize| nth(&parameters[*position], 0) == nth(&value, 0);
    let alike: Vec<_> = (0..parameters.len()).filter(is_like).collect();
    let is_number = !matches!(value, Value::Text(_));
    let options = alike
        .iter()
        .flat_map(|&position| [Some(Slot::Parameter(position)), is_number.then_some(Slot::Next(position))]);
    let options: Vec<_> = options.flatten().collect();
    match dice.pick(options.iter().filter(|slot| slot.at(parameters) == value)) {
        _ if dice.percent(12) => Slot::Constant(value),
        Some(fitting) if dice.percent(55) => fitting.clone(),
        _ if parameters.len() < most && dice.percent(new) => {
            parameters.push(value);
            Slot::Parameter(parameters.len() - 1)
        }
        _ if !options.is_empty() && dice.percent(100 - new / 2) => dice.cloned(&options),
        _ => Slot::Constant(value),
    }
}

fn instances(skeleton: &mut Skeleton, instance: &RuleInstance, is_family: bool) -> Vec<RuleInstance> {
    let rule = with_more_conditions(skeleton, &instance.rule);
    let most = if is_family { skeleton.dice().one_of(&[1, 1, 2, 2, 3]) } else { 0 };
    let (mut parameters, mut nodes) = (Vec::new(), Vec::<(ControlId, Vec<Slot>)>::new());
    for (position, part) in rule.bigraphs().enumerate() {
        let mut unused = if position == 1 { nodes.clone() } else { Vec::new() };
        for (node, values) in part.nodes().zip(skeleton.witness(part)) {
            let (name, dice) = (part.control(node), skeleton.dice());
            let kept = unused.iter().position(|(old, _)| *old == name).map(|old| unused.remove(old));
            let new = if position == 0 { 90 } else { 30 };
            nodes.push(kept.filter(|_| dice.percent(70)).unwrap_or_else(|| {
                (
                    name,
                    values.into_iter().map(|value| slot(dice, value, &mut parameters, most, new)).collect(),
                )
            }));
        }
    }
    let dice = skeleton.dice();
    // This one is only in the weight, or nowhere.
    if is_family && (parameters.is_empty() || (parameters.len() < most && dice.percent(25))) {
        parameters.push(Value::Int(0));
    }
    let tuples = if is_family { tuples(dice, &parameters) } else { vec![Vec::new()] };
    let weighing = dice.pick(0..parameters.len()).filter(|_| dice.percent(50));
    let weighing = weighing.filter(|_| skeleton.generator.system.kind != SystemKind::Plain);
    let instance = |arguments: Vec<Value>| {
        let values = |slots: &[Slot]| slots.iter().map(|slot| slot.at(&arguments)).collect();
        let controls: Vec<_> =
            nodes.iter().map(|(name, slots)| skeleton.control(*name, values(slots))).collect();
        let weight = match weighing.map(|position| &arguments[position]) {
            Some(Value::Int(value)) => 0.5 * *value as f64,
            Some(Value::Float(value)) => value + 1.0,
            _ => instance.weight,
        };
        let rule = rule.with_controls(&controls).expect("there is a control for each node");
        RuleInstance { arguments, rule, weight, ..instance.clone() }
    };
    tuples.into_iter().map(instance).collect()
}

fn with_more_conditions(skeleton: &mut Skeleton, rule: &Rule) -> Rule {
    let mut conditions = rule.conditions().to_vec();
    if skeleton.dice().percent(12) {
        let (condition, dice) = (skeleton.generator.condition(rule.redex()), skeleton.dice());
        conditions.push(match dice.pick(rule.redex().sites()).filter(|_| dice.percent(30)) {
            Some(site) => Condition::in_site(condition.pattern, site, condition.negated),
            None => condition,
        });
    }
    let (redex, reactum) = (rule.redex().clone(), rule.reactum().clone());
    Rule::new(redex, reactum, Some(rule.instantiation().to_vec()), conditions)
        .expect("the parts are a rule's")
}

/// Distinct tuples of values of the kinds of `parameters`, among them small ones, as the state has.
fn tuples(dice: &mut Dice, parameters: &[Value]) -> Vec<Vec<Value>> {
    let is_product = dice.percent(60);
    let widths = match parameters.len() {
        1 => 8..=40,
        2 => 2..=8,
        _ => 2..=4,
    };
    loop {
        let mut tuples = vec![Vec::new()];
        for like in parameters {
            let first = dice.one_of(&[0, 0, 0, 1]);
            let set: Vec<_> = (first..first + dice.between(widths.clone())).map(|n| nth(like, n)).collect();
            let longer = |tuple: &Vec<Value>| {
                set.iter().map(|last| [&tuple[..], std::slice::from_ref(last)].concat()).collect::<Vec<_>>()
            };
            tuples = tuples.iter().flat_map(longer).collect();
        }
        tuples.retain(|_| is_product || dice.percent(60));
        if dice.percent(25) {
            dice.shuffle(&mut tuples);
        }
        if FAMILY_SIZES.contains(&tuples.len()) {
            return tuples;
        }
    }
}
