//! The laws of composition and of the products, up to renumbering.

use dbam_bigraph::{AlgebraError, Bigraph, ControlId, Face, Ports, canonical_form};

use crate::random::{Dice, seeds};

type Outcome = Result<(), AlgebraError>;

#[track_caller]
fn assert_same(left: Bigraph, right: Bigraph, seed: u64) {
    assert_eq!(canonical_form(&left, Ports::Ordered), canonical_form(&right, Ports::Ordered), "seed {seed}");
}

/// Bigraphs, each of which fits into the one before, with some of `names` in their faces.
fn chain<const N: usize>(dice: &mut Dice, names: &[&str]) -> [Bigraph; N] {
    let faces: Vec<_> = (0..=N).map(|_| dice.face(1..=3, names)).collect();
    std::array::from_fn(|position| dice.bigraph(&faces[position + 1], &faces[position], 0..=4))
}

/// Three bigraphs that may share outer names.
fn neighbours(dice: &mut Dice) -> [Bigraph; 3] {
    ["i", "j", "k"].map(|name| {
        let (inner, outer) = (dice.face(0..=2, &[name]), dice.face(1..=2, &["x", "y"]));
        dice.bigraph(&inner, &outer, 0..=4)
    })
}

#[test]
fn composition_is_associative_and_has_identities() -> Outcome {
    for (seed, mut dice) in seeds(300) {
        let [a, b, c] = chain(&mut dice, &["x", "y"]);
        let ab = a.compose(&b)?;
        assert_eq!((ab.outer_face(), ab.inner_face()), (a.outer_face(), b.inner_face()), "seed {seed}");
        assert_eq!(ab.nodes().len(), a.nodes().len() + b.nodes().len(), "seed {seed}");
        assert_same(ab.compose(&c)?, a.compose(&b.compose(&c)?)?, seed);
        assert_same(Bigraph::identity(&a.outer_face()).compose(&a)?, a.clone(), seed);
        assert_same(a.compose(&Bigraph::identity(&a.inner_face()))?, a, seed);
    }
    Ok(())
}

#[test]
fn the_tensor_product_is_a_monoid_that_interchanges_with_composition() -> Outcome {
    for (seed, mut dice) in seeds(300) {
        let ([a, b], [c, d]) = (chain(&mut dice, &["x", "y"]), chain(&mut dice, &["u", "v"]));
        let [e] = chain(&mut dice, &["w"]);
        assert_same(a.tensor(&c)?.compose(&b.tensor(&d)?)?, a.compose(&b)?.tensor(&c.compose(&d)?)?, seed);
        assert_same(a.tensor(&c)?.tensor(&e)?, a.tensor(&c.tensor(&e)?)?, seed);
        assert_same(Bigraph::new().tensor(&a)?.tensor(&Bigraph::new())?, a, seed);
    }
    Ok(())
}

#[test]
fn swapping_commutes_with_the_tensor_product() -> Outcome {
    let swap = |left: Face, right: Face| {
        let names = Face { width: 0, names: &left.names | &right.names };
        Bigraph::swap(left.width, right.width).tensor(&Bigraph::identity(&names))
    };
    for (seed, mut dice) in seeds(300) {
        let ([a], [b]) = (chain(&mut dice, &["x"]), chain(&mut dice, &["y"]));
        let after = swap(a.outer_face(), b.outer_face())?.compose(&a.tensor(&b)?)?;
        assert_same(after, b.tensor(&a)?.compose(&swap(a.inner_face(), b.inner_face())?)?, seed);
    }
    Ok(())
}

#[test]
fn the_products_that_share_names_are_associative() -> Outcome {
    for (seed, mut dice) in seeds(300) {
        let [a, b, c] = neighbours(&mut dice);
        for product in [Bigraph::parallel_product, Bigraph::merge_product] {
            assert_same(product(&product(&a, &b)?, &c)?, product(&a, &product(&b, &c)?)?, seed);
        }
        assert_eq!(a.parallel_product(&b)?.outer_face().names, &a.outer_face().names | &b.outer_face().names);
    }
    Ok(())
}

#[test]
fn the_merge_product_of_ground_primes_is_commutative_and_has_a_unit() -> Outcome {
    for (seed, mut dice) in seeds(300) {
        let [a, b] = [(); 2].map(|()| {
            let outer = dice.face(1..=1, &["x", "y"]);
            dice.bigraph(&Face::default(), &outer, 0..=5)
        });
        assert_same(a.merge_product(&b)?, b.merge_product(&a)?, seed);
        assert_same(a.merge_product(&Bigraph::merge(0))?, a, seed);
    }
    Ok(())
}

#[test]
fn closures_commute_and_forget_their_names() -> Outcome {
    for (seed, mut dice) in seeds(300) {
        let a = dice.bigraph(&Face::new(1, ["i"]), &Face::new(1, ["x", "y"]), 0..=5);
        assert_same(a.close("x")?.close("y")?, a.close("y")?.close("x")?, seed);
        let renaming = Bigraph::substitution("z", &["x"]).tensor(&Bigraph::identity(&Face::new(1, ["y"])))?;
        assert_same(renaming.compose(&a)?.close("z")?, a.close("x")?, seed);
    }
    Ok(())
}

#[test]
fn an_operation_says_why_it_is_undefined() {
    let (ion, closure) = (Bigraph::ion(ControlId(1), &["x"]), Bigraph::closure("i"));
    let mismatch = AlgebraError::FaceMismatch { inner: Face::new(1, []), outer: Face::new(1, ["x"]) };
    assert_eq!(ion.compose(&ion), Err(mismatch));
    assert_eq!(ion.tensor(&ion), Err(AlgebraError::SharedOuterName("x".into())));
    assert_eq!(closure.parallel_product(&closure), Err(AlgebraError::SharedInnerName("i".into())));
    assert_eq!(ion.close("y"), Err(AlgebraError::UnknownName("y".into())));
}
