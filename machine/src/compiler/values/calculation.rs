//! One thing to work out from the values of some variables.

use std::sync::Arc;

use dbam_bigraph::{Expression, NoValue, Operator, Value, VariableId};
use dbam_schemas::Address;
use dbam_schemas::values::pack;
use smallvec::SmallVec;

use super::relation::Relation;
use crate::compiler::polynomial::Count;

/// What an expression is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    /// It must hold.
    Test,
    /// It must have a value. Any output takes it.
    Value,
    /// The same, but a whole float becomes an int, so that outputs are one word just if they compare equal.
    Number,
    /// It must be a number, 0 or more.
    Rate,
    /// Each embedding counts its magnitude times 2 to this power, rounded up.
    Scale(i32),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Formula {
    role: Role,
    /// Its variables are positions among the inputs.
    expression: Expression,
    /// The [`owner`] of the rule or pattern that it is part of, and the name of each input.
    owner: Arc<str>,
    names: Vec<Box<str>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Operation {
    Formula(Arc<Formula>),
    /// The inputs must be a key of this. Any output takes the column after them.
    Lookup(Arc<Relation>),
}

/// In a guest its inputs and output are variables, and in a view they are slots.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Calculation {
    pub operation: Operation,
    pub inputs: SmallVec<[usize; 2]>,
    /// If it is bound already, the result must equal it.
    pub output: Option<usize>,
}

/// What a calculation reads its values through.
pub(crate) trait Environment {
    /// The value of a word, unless it is a long text that is not known here.
    fn value(&self, word: Address) -> Option<Value>;

    /// Takes a warning about the rule or pattern `owner`.
    fn warn(&self, owner: &Arc<str>, text: &dyn Fn() -> String);
}

/// No rule's name has it.
const AD_HOC_MARK: char = '#';

/// What a rule's or a pattern's warning is kept under. What is given on the spot has no name of its own.
pub(crate) fn owner(name: &str, ad_hoc: Option<u64>) -> Arc<str> {
    ad_hoc.map_or_else(|| name.into(), |digest| format!("{name}{AD_HOC_MARK}{digest}").into())
}

/// The digest in the owner of something that was given on the spot.
pub(crate) fn ad_hoc_digest(owner: &str) -> Option<u64> {
    owner.split_once(AD_HOC_MARK)?.1.parse().ok()
}

pub(crate) fn number(value: &Value) -> Option<f64> {
    match *value {
        Value::Int(value) => Some(value as f64),
        Value::Float(value) => Some(value),
        Value::Text(_) => None,
    }
}

/// A comparison other than `==`, turned so that no greater operand comes first.
pub(super) fn ascending<T>(operator: Operator, [left, right]: [T; 2]) -> Option<(Operator, [T; 2])> {
    match operator {
        Operator::Less | Operator::LessOrEqual | Operator::NotEqual => Some((operator, [left, right])),
        Operator::Greater => Some((Operator::Less, [right, left])),
        Operator::GreaterOrEqual => Some((Operator::LessOrEqual, [right, left])),
        _ => None,
    }
}

fn as_compared(value: Value) -> Value {
    const PAST_INTS: f64 = -(i64::MIN as f64);
    match value {
        Value::Float(whole) if whole.fract() == 0.0 && (-PAST_INTS..PAST_INTS).contains(&whole) => {
            Value::Int(whole as i64)
        }
        other => other,
    }
}

impl Calculation {
    /// `variable` says which of the guest's variables each one of `expression` is, and `names` is by the latter.
    pub fn formula(
        role: Role,
        expression: &Expression,
        variable: impl Fn(VariableId) -> usize,
        (owner, names): (&Arc<str>, &[Box<str>]),
    ) -> Self {
        let mut used = SmallVec::<[VariableId; 2]>::new();
        expression.variables().for_each(|id| used.extend((!used.contains(&id)).then_some(id)));
        let position = |id| used.iter().position(|&known| known == id).unwrap_or(0) as u32;
        let formula = Formula {
            role,
            expression: expression.substituted(|id| Expression::variable(VariableId(position(id)))),
            owner: owner.clone(),
            names: used.iter().map(|id| names[id.index()].clone()).collect(),
        };
        let inputs = used.iter().copied().map(variable).collect();
        Self { operation: Operation::Formula(Arc::new(formula)), inputs, output: None }
    }

    /// A test of two variables. It cannot fail to have a value, and so needs no names for a warning.
    pub fn comparing(operator: Operator, inputs: [usize; 2]) -> Option<Self> {
        let [left, right] = [0, 1].map(|position| Expression::variable(VariableId(position)));
        let (owner, names) = Default::default();
        let formula = Formula { role: Role::Test, expression: left.binary(operator, right)?, owner, names };
        Some(Self { operation: Operation::Formula(Arc::new(formula)), inputs: inputs.into(), output: None })
    }

    pub fn lookup(
        relation: Relation,
        inputs: impl IntoIterator<Item = usize>,
        output: Option<usize>,
    ) -> Self {
        Self {
            operation: Operation::Lookup(Arc::new(relation)),
            inputs: inputs.into_iter().collect(),
            output,
        }
    }

    /// None for a look-up.
    pub fn role(&self) -> Option<Role> {
        if let Operation::Formula(formula) = &self.operation { Some(formula.role) } else { None }
    }

    /// If it only tests two inputs by `<`, `<=` or `!=`, either way round: that operator, and its operands.
    pub fn comparison(&self) -> Option<(Operator, [usize; 2])> {
        let (Operation::Formula(formula), &[first, second]) = (&self.operation, &self.inputs[..]) else {
            return None;
        };
        let (left, operator, right) = formula.expression.as_binary()?;
        left.as_variable().and(right.as_variable())?;
        ascending(operator, [first, second])
    }

    pub fn is_scale(&self) -> bool {
        matches!(self.role(), Some(Role::Scale(_)))
    }

    pub fn renumbered(&self, mut slot: impl FnMut(usize) -> usize) -> Self {
        let inputs = self.inputs.iter().copied().map(&mut slot).collect();
        Self { operation: self.operation.clone(), inputs, output: self.output.map(slot) }
    }

    /// How many times an embedding with these values counts: 0 if it fails, and otherwise 1 unless this scales.
    #[inline]
    pub fn run(&self, slots: &mut [Address], environment: &impl Environment) -> Count {
        let (count, result) = match &self.operation {
            Operation::Lookup(relation) => match relation.find(|position| slots[self.inputs[position]]) {
                Some(row) => (1, self.output.map(|_| relation.row(row)[self.inputs.len()])),
                None => return 0,
            },
            Operation::Formula(formula) => {
                formula.run(self.inputs.iter().map(|&slot| slots[slot]), environment)
            }
        };
        match self.output.map(|slot| &mut slots[slot]).zip(result) {
            Some((output, result)) if *output == Address::NONE => *output = result,
            Some((output, result)) if *output != result => return 0,
            _ => {}
        }
        count
    }
}

impl Formula {
    fn run(
        &self,
        inputs: impl Iterator<Item = Address>,
        environment: &impl Environment,
    ) -> (Count, Option<Address>) {
        let mut values = SmallVec::<[Value; 2]>::new();
        for word in inputs {
            let Some(value) = environment.value(word) else { return (0, None) };
            values.push(value);
        }
        self.evaluate(|id| values[id.index()].clone()).unwrap_or_else(|fault| {
            environment.warn(&self.owner, &|| self.describe(&values, fault));
            (0, None)
        })
    }

    fn evaluate(&self, of: impl Fn(VariableId) -> Value) -> Result<(Count, Option<Address>), NoValue> {
        let value = || self.expression.value(&of);
        Ok(match self.role {
            Role::Test => (self.expression.holds(&of)?.into(), None),
            Role::Value => (1, Some(pack(&value()?))),
            Role::Number => (1, Some(pack(&as_compared(value()?)))),
            Role::Rate => self.expression.weight(&of).map(|_| (1, None))?,
            // Whatever is wrong with a factor is wrong with the whole rate, which has a calculation of its own.
            Role::Scale(shift) => {
                let magnitude = value().ok().as_ref().and_then(number).map_or(0.0, f64::abs);
                let power = f64::from_bits(((f64::MAX_EXP - 1 + shift) as u64) << (f64::MANTISSA_DIGITS - 1));
                (((magnitude * power).ceil() as Count).max((magnitude > 0.0).into()), None)
            }
        })
    }

    #[cold]
    fn describe(&self, values: &[Value], cause: NoValue) -> String {
        let binding = self.names.iter().zip(values).map(|(name, value)| format!("?{name} = {value}"));
        let (binding, expression) =
            (binding.collect::<Vec<_>>().join(", "), self.expression.display(&self.names));
        let (name, _) = self.owner.split_once(AD_HOC_MARK).unwrap_or((&self.owner, ""));
        format!("`{name}` does not match where {binding}, since `{expression}` has no value there: {cause}")
    }
}
