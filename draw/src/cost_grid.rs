//! A grid that says how much it would spoil the picture for a curve to pass through each point.

use crate::geometry::{Curve, Point, Rect, point};

const FINEST_CELL: f32 = 3.0;
const MOST_CELLS_ACROSS: f32 = 1500.0;

// Penalties are for each pixel travelled, on top of 1 for the distance itself.
pub const TEXT_PENALTY: u8 = 40;
pub const LEAF_PENALTY: u8 = 12;
const OUTLINE_PENALTY: u8 = 2;
const CURVE_PENALTY: u8 = 4;
const OUTSIDE_PENALTY: u8 = 8;

pub struct CostGrid {
    corner: Point,
    cell: f32,
    columns: usize,
    rows: usize,
    penalties: Vec<u8>,
}

impl CostGrid {
    pub fn new(area: Rect) -> Self {
        let cell = (area.size.x.max(area.size.y) / MOST_CELLS_ACROSS).max(FINEST_CELL);
        let [columns, rows] = [area.size.x, area.size.y].map(|length| (length / cell) as usize + 1);
        Self { corner: area.corner, cell, columns, rows, penalties: vec![0; columns * rows] }
    }

    fn position(&self, at: Point) -> Option<usize> {
        let Point { x, y } = (at - self.corner) * (1.0 / self.cell);
        let is_inside = x >= 0.0 && y >= 0.0 && (x as usize) < self.columns && (y as usize) < self.rows;
        is_inside.then(|| y as usize * self.columns + x as usize)
    }

    pub fn penalty(&self, at: Point) -> f32 {
        self.position(at).map_or(OUTSIDE_PENALTY, |position| self.penalties[position]).into()
    }

    pub fn add_area(&mut self, rect: Rect, penalty: u8) {
        let [near, far] = [rect.corner, rect.far_corner()].map(|at| (at - self.corner) * (1.0 / self.cell));
        for row in near.y as usize..(far.y as usize + 1).min(self.rows) {
            for column in near.x as usize..(far.x as usize + 1).min(self.columns) {
                let cell = &mut self.penalties[row * self.columns + column];
                *cell = penalty.max(*cell);
            }
        }
    }

    /// Crossing an outline costs little, but running along it adds up.
    pub fn add_outline(&mut self, rect: Rect) {
        let (across, down) = (point(rect.size.x, 0.0), point(0.0, rect.size.y));
        let corner = rect.corner;
        for (corner, size) in
            [(corner, across), (corner, down), (corner + down, across), (corner + across, down)]
        {
            self.add_area(Rect { corner, size }.grown(1.0), OUTLINE_PENALTY);
        }
    }

    pub fn add_curve(&mut self, curve: Curve) {
        for at in curve.samples(self.cell) {
            self.add_area(Rect::around(at, point(3.0, 3.0)), CURVE_PENALTY);
        }
    }

    /// Whether a port here would seem to be on a curve that only passes by.
    pub fn has_curve(&self, at: Point) -> bool {
        self.position(at).is_some_and(|position| self.penalties[position] == CURVE_PENALTY)
    }

    /// The cost of a curve, unless it reaches `limit`.
    pub fn cost(&self, curve: Curve, limit: f32) -> Option<f32> {
        let (mut cost, mut previous) = (0.0, curve.0[0]);
        for at in curve.samples(self.cell * 2.0).skip(1) {
            cost += (at - previous).length() * (1.0 + self.penalty((at + previous) * 0.5));
            previous = at;
            if cost >= limit {
                return None;
            }
        }
        Some(cost)
    }
}
