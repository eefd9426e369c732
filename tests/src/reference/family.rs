//! Variables, by their definition: a rule or a pattern stands for a plain one at each binding.
//!
//! Only a binding to values that the state holds can match. To find those, the values are erased from the pattern
//! and the state, and each embedding of what is left suggests one. Each suggestion is then made a plain rule and
//! matched afresh, so a wrong one does no harm.

use dbam_bigraph::{
    Bigraph, Condition, ControlId, Embedding, Expression, Ports, Rule, RuleInstance, Signature, System,
    Value, embeddings,
};

/// A state in which every value has a control.
pub(super) struct Expanded<'a> {
    system: &'a System,
    /// The system's, with more controls after those.
    signature: Signature,
    state: Bigraph,
}

/// The plain rule of one binding. Its conditions may have variables of their own.
pub(super) struct Member {
    pub values: Vec<Value>,
    pub weight: f64,
    rule: Rule,
}

/// Whether the naive matcher can take `bigraph` as it is.
pub(super) fn is_plain(bigraph: &Bigraph) -> bool {
    !bigraph.has_variables() && bigraph.nodes_with_arguments().len() == 0
}

impl<'a> Expanded<'a> {
    pub fn new(system: &'a System, state: &Bigraph) -> Self {
        let mut signature = system.signature.clone();
        let state = state.interned(&mut signature);
        Self { system, signature, state }
    }

    fn ports(&self) -> Ports {
        self.system.ports
    }

    /// The members of a rule's family that may match.
    pub fn members(&mut self, instance: &RuleInstance) -> Vec<Member> {
        let bindings = self.bindings(instance.rule.redex());
        let member = |values: Vec<Value>| {
            let rule = instance.rule.instantiate(&values, &mut self.signature).ok()?;
            let rate = instance.rule.rate().map(|rate| rate.weight(|id| values[id.index()].clone()));
            Some(Member { weight: rate.unwrap_or(Ok(instance.weight)).ok()?, values, rule })
        };
        bindings.into_iter().filter_map(member).collect()
    }

    /// The members of a pattern's family that may match.
    fn patterns(&mut self, pattern: &Bigraph) -> Vec<Bigraph> {
        let bindings = self.bindings(pattern);
        bindings.iter().filter_map(|values| pattern.instantiate(values, &mut self.signature).ok()).collect()
    }

    fn bindings(&self, pattern: &Bigraph) -> Vec<Vec<Value>> {
        if pattern.variables().is_empty() {
            return vec![Vec::new()];
        }
        let name = |id: ControlId| &self.signature[id].name;
        let open: Vec<_> = pattern.nodes_with_arguments().map(|(node, _)| pattern.control(node)).collect();
        let erase = |id| Some(open.iter().copied().find(|&other| name(other) == name(id)).unwrap_or(id));
        let (mut guest, host) = (pattern.translated(erase).unwrap(), self.state.translated(erase).unwrap());
        guest.set_guard(None);
        pattern.nodes().for_each(|node| guest.set_arguments(node, Vec::new()));

        let mut bindings = Vec::new();
        for embedding in embeddings(&guest, &host, self.ports()) {
            let mut values = vec![Value::Int(0); pattern.variables().len()];
            for (node, arguments) in pattern.nodes_with_arguments() {
                let held = &self.signature[self.state.control(embedding.nodes()[node.index()])].parameters;
                for (argument, value) in arguments.iter().zip(held) {
                    if let Some(variable) = argument.as_variable() {
                        values[variable.index()] = value.clone();
                    }
                }
            }
            if !bindings.contains(&values) {
                bindings.push(values);
            }
        }
        bindings
    }

    pub fn pattern_embeddings(&mut self, pattern: &Bigraph) -> Vec<Embedding> {
        let patterns = self.patterns(pattern);
        patterns.iter().flat_map(|plain| embeddings(plain, &self.state, self.ports())).collect()
    }

    pub fn embeddings(&self, member: &Member) -> Vec<Embedding> {
        embeddings(member.rule.redex(), &self.state, self.ports()).collect()
    }

    pub fn occurrences(&mut self, member: &Member) -> Vec<Embedding> {
        let (rule, ports) = (&member.rule, self.ports());
        let mut found = self.embeddings(member);
        for condition in rule.conditions() {
            if found.is_empty() {
                break;
            }
            // A rule for each plain pattern, whose one condition holds where that pattern is present.
            let seeks = |pattern| {
                let sought = Condition { pattern, negated: false, ..*condition };
                Rule::new(rule.redex().clone(), rule.redex().clone(), None, vec![sought])
                    .expect("the parts are a rule's")
            };
            let seekers: Vec<_> = self.patterns(&condition.pattern).into_iter().map(seeks).collect();
            found.retain(|at| {
                seekers.iter().any(|seeker| seeker.conditions_hold(&self.state, at, ports))
                    != condition.negated
            });
        }
        rule.one_of_each_orbit(found.into_iter(), ports).collect()
    }

    pub fn result(&self, member: &Member, occurrence: &Embedding) -> Bigraph {
        self.restored(&member.rule.apply(&self.state, occurrence))
    }

    pub fn state(&self) -> Bigraph {
        self.restored(&self.state)
    }

    /// The same state over the system's own signature.
    fn restored(&self, plain: &Bigraph) -> Bigraph {
        let own = &self.system.signature;
        let first_of_name =
            |id| own.controls().iter().position(|control| control.name == self.signature[id].name);
        let known =
            |id| if own.get(id).is_some() { Some(id) } else { Some(ControlId(first_of_name(id)? as u32)) };
        let mut state = plain.translated(known).expect("a new control has the name of an old one");
        for node in plain.nodes().filter(|&node| own.get(plain.control(node)).is_none()) {
            let values = self.signature[plain.control(node)].parameters.iter().cloned();
            state.set_arguments(node, values.map(Expression::constant).collect());
        }
        state
    }
}
