//! A reaction turns `context * redex * parameters` into `context * reactum * instances`.

use dbam_bigraph::{
    AlgebraError, Area, Bigraph, Condition, ControlId, Face, Ports, Rule, canonical_form, embeddings,
};

use crate::random::seeds;

#[test]
fn a_reaction_gives_what_the_algebra_says() -> Result<(), AlgebraError> {
    let shared = Bigraph::identity(&Face::new(0, ["p", "q"]));
    let idle = Bigraph::substitution("p", &[]).tensor(&Bigraph::substitution("q", &[]))?;
    for (seed, mut dice) in seeds(600) {
        let rule = dice.rule();
        // Copies of a parameter share its links, so a parameter here has no edges of its own.
        let mut parameters = Vec::new();
        while parameters.len() < rule.redex().sites().len() {
            let parameter = dice.bigraph(&Face::default(), &Face::new(1, ["p", "q"]), 0..=3);
            parameters.extend((parameter.links().len() == 2).then_some(parameter));
        }
        let (inner, outer) = (rule.redex().tensor(&shared)?.outer_face(), dice.face(1..=2, &["a"]));
        let context = dice.bigraph(&inner, &outer, 0..=3);
        let assemble = |side: &Bigraph, sites: Vec<_>| {
            let filling = sites
                .iter()
                .try_fold(idle.clone(), |row, &site: &usize| row.parallel_product(&parameters[site]))?;
            context.compose(&side.tensor(&shared)?)?.compose(&filling)
        };
        let before = assemble(rule.redex(), (0..parameters.len()).collect())?;
        let after = assemble(rule.reactum(), rule.instantiation().iter().map(|site| site.index()).collect())?;

        let put: Vec<_> =
            before.nodes().skip(context.nodes().len()).take(rule.redex().nodes().len()).collect();
        let embedding = embeddings(rule.redex(), &before, Ports::Ordered).find(|found| found.nodes() == put);
        let result = rule.apply(&before, &embedding.unwrap());
        assert_eq!(
            canonical_form(&result, Ports::Ordered),
            canonical_form(&after, Ports::Ordered),
            "seed {seed}"
        );
    }
    Ok(())
}

#[test]
fn a_condition_looks_only_in_its_area() -> Result<(), AlgebraError> {
    let (room, empty) = (Bigraph::ion(ControlId(0), &[]), Bigraph::merge(0));
    let mark = Bigraph::ion(ControlId(1), &[]).nest(&empty)?;
    let hosts = [room.nest(&mark)?, room.nest(&empty)?.merge_product(&mark)?];
    let fires = |pattern: &Bigraph, area, negated| {
        let condition = Condition { pattern: pattern.clone(), area, negated };
        let rule = Rule::new(room.clone(), room.clone(), None, vec![condition]).unwrap();
        hosts.each_ref().map(|host| rule.occurrences(host, Ports::Unordered).count() == 1)
    };
    assert_eq!(fires(&mark, Area::Parameters, false), [true, false]);
    assert_eq!(fires(&mark, Area::Parameters, true), [false, true]);
    assert_eq!(fires(&mark, Area::Context, false), [false, true]);
    assert_eq!(fires(&mark, Area::Context, true), [true, false]);
    // The image of the redex lies in neither area.
    assert_eq!([fires(&room, Area::Parameters, false), fires(&room, Area::Context, false)], [[false; 2]; 2]);
    Ok(())
}
