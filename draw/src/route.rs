//! Draws each wire as the cheapest of many smooth curves, so that it keeps off labels where it can.

use crate::cost_grid::{CostGrid, TEXT_PENALTY};
use crate::figure::{Figure, Font, Pen};
use crate::geometry::{Curve, DOWN, LEFT, Point, RIGHT, Rect, UP, point};
use crate::palette::{HIGHLIGHT, LINK, PAPER};
use crate::wires::{End, Wire};

const STUB_LENGTH: f32 = 9.0;
/// A shorter curve would be hidden by its own dots.
const SHORTEST_SPAN: f32 = 11.0;
const PORT_SPACING: f32 = 7.0;
const TAKEN_PORT_COST: f32 = 400.0;
const TALLEST_LEAF: f32 = 40.0;
/// The junction of a larger wire is placed to suit this many of its ends.
const MOST_ENDS_CONSULTED: usize = 6;
/// How far a curve keeps to its first and last directions, as shares of the distance that it spans.
const REACHES: [(f32, f32); 5] = [(0.4, 0.4), (0.2, 0.2), (0.15, 0.6), (0.6, 0.15), (0.7, 0.7)];

/// Where a curve may end, and the direction in which it leaves from there.
#[derive(Clone, Copy)]
struct Endpoint {
    at: Point,
    outward: Point,
    cost: f32,
    /// Where the curve's other end must lie, if the endpoint faces into its tile.
    interior: Option<Rect>,
}

impl Endpoint {
    fn free(at: Point, outward: Point) -> Self {
        Self { at, outward, cost: 0.0, interior: None }
    }

    fn admits(self, other: Self) -> bool {
        self.interior.is_none_or(|interior| interior.contains(other.at))
    }
}

#[derive(Clone, Copy)]
struct Route {
    curve: Curve,
    from: Endpoint,
    to: Endpoint,
    cost: f32,
}

pub struct Router<'a> {
    rects: &'a [Rect],
    grid: CostGrid,
    /// The ports that are on each tile so far.
    ports: Vec<Vec<Point>>,
    /// The tiles whose ports are numbered.
    numbered: Vec<bool>,
    figure: &'a mut Figure,
}

impl<'a> Router<'a> {
    pub fn new(rects: &'a [Rect], numbered: Vec<bool>, grid: CostGrid, figure: &'a mut Figure) -> Self {
        Self { rects, grid, ports: vec![Vec::new(); rects.len()], numbered, figure }
    }

    /// `name` is the point below the wire's outer name, if it has one.
    pub fn draw(&mut self, wire: &Wire, name: Option<Point>) {
        let pen = if wire.is_highlighted { Pen::solid(HIGHLIGHT, 2.2) } else { Pen::solid(LINK, 1.3) };
        match (name, &wire.ends[..]) {
            (Some(name), ends) => self.fan(ends, &[Endpoint::free(name, DOWN)], pen),
            (None, []) => {}
            (None, &[only]) => self.stub(only, wire.continues, pen),
            (None, &[first, second]) if !wire.continues => self.join(first, second, pen),
            (None, ends) => {
                let endpoints = self.junction(ends);
                self.fan(ends, &endpoints, pen);
                if wire.continues {
                    let [Endpoint { at, outward, .. }, _] = endpoints;
                    self.figure.curve(Curve::straight(at, at + outward.turned() * STUB_LENGTH), pen.dotted());
                }
            }
        }
    }

    /// Points on the straight parts of a tile's outline. A link to what the tile holds may leave inwards.
    fn endpoints(&self, end: End) -> Vec<Endpoint> {
        let rect = self.rects[end.tile.0];
        let (centre, half) = (rect.centre(), rect.size * 0.5);
        let mut endpoints = Vec::new();
        for (outward, depth, span) in
            [(UP, half.y, half.x), (DOWN, half.y, half.x), (LEFT, half.x, half.y), (RIGHT, half.x, half.y)]
        {
            let span = (span - 12.0) * 0.85;
            let shares: &[f32] = match span {
                ..PORT_SPACING => &[0.0],
                PORT_SPACING..30.0 => &[0.0, -1.0, 1.0],
                _ => &[0.0, -0.5, 0.5, -1.0, 1.0],
            };
            for share in shares {
                let at = centre + outward * depth + outward.turned() * (span * share);
                let sharers =
                    self.ports[end.tile.0].iter().filter(|&&port| (port - at).length() < PORT_SPACING);
                let clashes = sharers.count() + usize::from(self.grid.has_curve(at));
                let cost = clashes as f32 * TAKEN_PORT_COST + share.abs() * 8.0;
                endpoints.push(Endpoint { at, outward, cost, interior: None });
                if rect.size.y > TALLEST_LEAF {
                    endpoints.push(Endpoint {
                        at,
                        outward: outward * -1.0,
                        cost,
                        interior: Some(rect.grown(-2.0)),
                    });
                }
            }
        }
        endpoints
    }

    fn cheapest(&self, starts: &[Endpoint], finishes: &[Endpoint]) -> Option<Route> {
        let mut best: Option<Route> = None;
        for (&from, &to) in starts.iter().flat_map(|from| finishes.iter().map(move |to| (from, to))) {
            if !from.admits(to) || !to.admits(from) {
                continue;
            }
            let (span, heading) = ((to.at - from.at).length(), (to.at - from.at).unit());
            // Turning back makes a hook.
            let hooks = (-from.outward.dot(heading)).max(0.0) + to.outward.dot(heading).max(0.0);
            let fixed =
                from.cost + to.cost + hooks * 60.0 + if span < SHORTEST_SPAN { TAKEN_PORT_COST } else { 0.0 };
            for (first, last) in REACHES {
                let limit = best.map_or(f32::INFINITY, |best| best.cost) - fixed;
                if span >= limit {
                    break;
                }
                let handle = |endpoint: Endpoint, reach: f32| {
                    endpoint.at + endpoint.outward * (span * reach).max(span.min(24.0) * 0.6)
                };
                let curve = Curve([from.at, handle(from, first), handle(to, last), to.at]);
                // The roundest shape wins unless another avoids something.
                let bias = if (first, last) == REACHES[0] { 0.0 } else { 6.0 + span * 0.12 };
                if let Some(cost) = self.grid.cost(curve, limit - bias) {
                    best = Some(Route { curve, from, to, cost: cost + bias + fixed });
                }
            }
        }
        best
    }

    /// A clear spot near the middle of the ends, which curves enter from two opposite sides.
    fn junction(&self, ends: &[End]) -> [Endpoint; 2] {
        let middle = Point::mean(ends.iter().map(|end| self.rects[end.tile.0].centre()));
        let consulted = ends.iter().step_by(ends.len().div_ceil(MOST_ENDS_CONSULTED));
        let endpoints: Vec<_> = consulted.map(|&end| self.endpoints(end)).collect();
        let clearest_near = |centre: Point| {
            let spots =
                (0..25_u8).map(|step| point(f32::from(step % 5) - 2.0, f32::from(step / 5) - 2.0) * 6.0);
            let penalty = |&offset: &Point| self.grid.penalty(centre + offset) * 20.0 + offset.length();
            centre
                + spots.min_by(|first, second| penalty(first).total_cmp(&penalty(second))).unwrap_or_default()
        };
        let both_ways = |at, axis: Point| [Endpoint::free(at, axis), Endpoint::free(at, axis * -1.0)];
        let mut best = (f32::INFINITY, both_ways(middle, RIGHT));
        for offset in [Point::default(), UP, DOWN, LEFT, RIGHT] {
            let at = clearest_near(middle + offset * 32.0);
            for junction in [both_ways(at, RIGHT), both_ways(at, DOWN)] {
                let routes = endpoints.iter().filter_map(|starts| self.cheapest(starts, &junction));
                let cost = routes.map(|route| route.cost).sum();
                if cost < best.0 {
                    best = (cost, junction);
                }
            }
        }
        best.1
    }

    fn join(&mut self, first: End, second: End, pen: Pen) {
        let Some(route) = self.cheapest(&self.endpoints(first), &self.endpoints(second)) else { return };
        self.figure.curve(route.curve, pen);
        self.grid.add_curve(route.curve);
        self.port(first, route.from, pen);
        self.port(second, route.to, pen);
    }

    fn fan(&mut self, ends: &[End], junction: &[Endpoint], pen: Pen) {
        let mut arms = Vec::new();
        for &end in ends {
            let Some(route) = self.cheapest(&self.endpoints(end), junction) else { continue };
            self.figure.curve(route.curve, pen);
            self.port(end, route.from, pen);
            arms.push(route.curve);
        }
        // Only now, since the arms of one wire may well run together.
        arms.into_iter().for_each(|arm| self.grid.add_curve(arm));
    }

    /// An edge with one end ends in a bar, or trails off if it has others that are left out.
    fn stub(&mut self, end: End, continues: bool, pen: Pen) {
        let line =
            |endpoint: &Endpoint| Curve::straight(endpoint.at, endpoint.at + endpoint.outward * STUB_LENGTH);
        let cost = |endpoint: &Endpoint| {
            endpoint.cost + self.grid.cost(line(endpoint), f32::INFINITY).unwrap_or_default()
        };
        let endpoints = self.endpoints(end).into_iter().filter(|endpoint| endpoint.interior.is_none());
        let Some(endpoint) = endpoints.min_by(|first, second| cost(first).total_cmp(&cost(second))) else {
            return;
        };
        self.figure.curve(line(&endpoint), if continues { pen.dotted() } else { pen });
        if !continues {
            let (tip, side) = (endpoint.at + endpoint.outward * STUB_LENGTH, endpoint.outward.turned() * 3.0);
            self.figure.curve(Curve::straight(tip - side, tip + side), pen);
        }
        self.grid.add_curve(line(&endpoint));
        self.port(end, endpoint, pen);
    }

    fn port(&mut self, end: End, endpoint: Endpoint, pen: Pen) {
        self.ports[end.tile.0].push(endpoint.at);
        self.grid.add_area(Rect::around(endpoint.at, point(7.0, 7.0)), TEXT_PENALTY);
        let fill = if end.port.is_some() { pen.colour } else { PAPER };
        self.figure.disc(endpoint.at, 2.1, fill, Pen::solid(pen.colour, 1.1));
        if let Some(port) = end.port.filter(|_| self.numbered[end.tile.0]) {
            let beside = endpoint.at + endpoint.outward * 6.0 + endpoint.outward.turned() * 6.0;
            self.figure.text(beside, &port.to_string(), Font { size: 8.0, colour: pen.colour, ..Font::NOTE });
        }
    }
}
