//! What a rule may ask of its surroundings.

use serde::{Deserialize, Serialize};

use crate::{Bigraph, SiteId, VariableError};

/// Where a condition looks for its pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Area {
    /// In what the redex's sites stand for.
    Parameters,
    /// Outside the redex and its parameters.
    Context,
}

/// Asks that a pattern does, or does not, have an embedding whose nodes all lie in an area.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Condition {
    /// A solid bigraph, with names of its own, or the empty bigraph, which lies in every area.
    pub pattern: Bigraph,
    /// Where to look.
    pub area: Area,
    /// Whether the pattern must be absent.
    pub negated: bool,
}

impl Condition {
    /// `[!] pattern in site N`: a condition on the parameter of one site of the redex.
    pub fn in_site(mut pattern: Bigraph, site: SiteId, negated: bool) -> Self {
        pattern.change_annex(|annex| annex.site = Some(site));
        Self { pattern, area: Area::Parameters, negated }
    }

    /// The one site whose parameter it looks in, if it does not look in all of its area.
    #[inline]
    pub fn site(&self) -> Option<SiteId> {
        self.pattern.condition_site()
    }

    pub(super) fn check_variables(&self, redex: &Bigraph) -> Result<(), VariableError> {
        if !self.pattern.variables().starts_with(redex.variables()) {
            return Err(VariableError::NotTheRedexes);
        }
        self.pattern.check_binds_from(redex.variables().len())?;
        match self.site() {
            Some(_) if self.area != Area::Parameters => {
                Err(VariableError::Misplaced("a site in a condition on the context"))
            }
            Some(site) if site.index() >= redex.sites().len() => Err(VariableError::NoSuchSite(site)),
            _ => Ok(()),
        }
    }
}
