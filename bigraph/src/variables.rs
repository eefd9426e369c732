//! Where variables and expressions may stand.

use crate::{Bigraph, Expression, SiteId, Value, VariableId};

/// Why a bigraph's variables, arguments or guard do not suit its use.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VariableError {
    /// An expression has a variable that its bigraph lacks.
    #[error("variable {} does not exist", .0.0)]
    Unknown(VariableId),
    /// An argument or a rate is a test.
    #[error("`{0}` is a test, but stands where a value must")]
    NotAValue(String),
    /// A guard is a value.
    #[error("the guard `{0}` is not a test")]
    NotATest(String),
    /// A constant is NaN.
    #[error("a constant is not a number (NaN)")]
    NotANumber,
    /// A state has variables, a guard, or an argument that is not a constant.
    #[error("a state cannot have variables or a guard, and its arguments must be constants")]
    InState,
    /// This argument of a pattern would have to be solved for its variables.
    #[error("`{0}` cannot be matched; bind a variable there, and test it in the guard")]
    NotMatchable(String),
    /// This variable is not the whole argument of any node of its pattern.
    #[error("`{0}` is not the whole argument of any node, so nothing binds it")]
    Unbound(String),
    /// A reactum's variables are not the redex's, or a condition's do not begin with those.
    #[error("a reactum must have the variables of the redex, and a condition's pattern must begin with them")]
    NotTheRedexes,
    /// A reactum has a guard, or something else has a reactum's rate or a condition's site.
    #[error("{0} is out of place")]
    Misplaced(&'static str),
    /// A condition looks in a site that the redex lacks.
    #[error("a condition looks in site {}, which the redex lacks; sites are numbered from 0", .0.0)]
    NoSuchSite(SiteId),
}

type Checked = Result<(), VariableError>;

fn require(holds: bool, otherwise: VariableError) -> Checked {
    if holds { Ok(()) } else { Err(otherwise) }
}

impl Bigraph {
    fn all_arguments(&self) -> impl Iterator<Item = &Expression> {
        self.nodes_with_arguments().flat_map(|(_, arguments)| arguments)
    }

    fn written(&self, expression: &Expression) -> String {
        expression.display(self.variables()).to_string()
    }

    /// Checks what must hold whatever the bigraph is used for.
    pub(crate) fn check_expressions(&self) -> Checked {
        for expression in self.all_arguments().chain(self.rate()).chain(self.guard()) {
            if let Some(unknown) = expression.variables().find(|id| id.index() >= self.variables().len()) {
                return Err(VariableError::Unknown(unknown));
            }
            let is_nan = |value: &Value| matches!(value, Value::Float(value) if value.is_nan());
            require(!expression.constants().any(is_nan), VariableError::NotANumber)?;
        }
        if let Some(test) = self.all_arguments().chain(self.rate()).find(|expression| expression.is_test()) {
            return Err(VariableError::NotAValue(self.written(test)));
        }
        match self.guard() {
            Some(guard) if !guard.is_test() => Err(VariableError::NotATest(self.written(guard))),
            _ => Ok(()),
        }
    }

    pub(crate) fn check_state_variables(&self) -> Checked {
        let is_constant = |argument: &Expression| argument.as_constant().is_some();
        require(!self.has_variables() && self.all_arguments().all(is_constant), VariableError::InState)?;
        self.check_pattern_variables()
    }

    /// Checks the variables, arguments and guard of a redex, a predicate or a query.
    pub fn check_pattern_variables(&self) -> Result<(), VariableError> {
        self.check_no_site()?;
        self.check_binds_from(0)
    }

    pub(crate) fn check_reactum_variables(&self, redex: &Bigraph) -> Checked {
        self.check_expressions()?;
        self.check_no_site()?;
        require(self.guard().is_none(), VariableError::Misplaced("a guard on a reactum"))?;
        require(self.variables() == redex.variables(), VariableError::NotTheRedexes)
    }

    fn check_no_site(&self) -> Checked {
        require(self.condition_site().is_none(), VariableError::Misplaced("the site of a condition"))
    }

    /// Checks that matching gives a value to each variable but the first `given`, which have one already.
    pub(crate) fn check_binds_from(&self, given: usize) -> Checked {
        self.check_expressions()?;
        require(self.rate().is_none(), VariableError::Misplaced("the rate of a reactum"))?;
        let mut is_bound = vec![false; self.variables().len()];
        for argument in self.all_arguments().filter(|argument| argument.as_constant().is_none()) {
            match argument.as_variable() {
                Some(variable) => is_bound[variable.index()] = true,
                None if given > 0 && argument.variables().all(|id| id.index() < given) => {}
                None => return Err(VariableError::NotMatchable(self.written(argument))),
            }
        }
        match (given..is_bound.len()).find(|&variable| !is_bound[variable]) {
            Some(id) => {
                Err(VariableError::Unbound(self.written(&Expression::variable(VariableId(id as u32)))))
            }
            None => Ok(()),
        }
    }

    /// Gives a reactum or a condition's pattern the variables of the redex, if it has none.
    pub(crate) fn inherit_variables(&mut self, redex: &Bigraph) {
        if self.variables().is_empty() && !redex.variables().is_empty() {
            self.change_annex(|annex| annex.variables = redex.variables().to_vec());
        }
    }
}
