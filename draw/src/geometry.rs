//! Points, rectangles and curves, in pixels, with y growing downwards.

use std::fmt;
use std::ops::{Add, Mul, Sub};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub x: f32,
    pub y: f32,
}

pub const fn point(x: f32, y: f32) -> Point {
    Point { x, y }
}

pub const UP: Point = point(0.0, -1.0);
pub const DOWN: Point = point(0.0, 1.0);
pub const LEFT: Point = point(-1.0, 0.0);
pub const RIGHT: Point = point(1.0, 0.0);

impl Point {
    pub fn length(self) -> f32 {
        (self.x * self.x + self.y * self.y).sqrt()
    }

    pub fn unit(self) -> Self {
        self * (1.0 / self.length().max(f32::EPSILON))
    }

    /// A quarter turn clockwise.
    pub fn turned(self) -> Self {
        point(-self.y, self.x)
    }

    pub fn dot(self, other: Self) -> f32 {
        self.x * other.x + self.y * other.y
    }

    /// The origin, if there are no points.
    pub fn mean(points: impl Iterator<Item = Self>) -> Self {
        let (sum, count) =
            points.fold((Self::default(), 0.0), |(sum, count), next| (sum + next, count + 1.0));
        sum * (1.0 / f32::max(count, 1.0))
    }
}

impl Add for Point {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        point(self.x + other.x, self.y + other.y)
    }
}

impl Sub for Point {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        point(self.x - other.x, self.y - other.y)
    }
}

impl Mul<f32> for Point {
    type Output = Self;

    fn mul(self, factor: f32) -> Self {
        point(self.x * factor, self.y * factor)
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", rounded(self.x), rounded(self.y))
    }
}

/// Tenths of a pixel are enough, and keep files small.
pub fn rounded(length: f32) -> f32 {
    (length * 10.0).round() / 10.0
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Rect {
    /// The top left one.
    pub corner: Point,
    pub size: Point,
}

impl Rect {
    pub fn around(centre: Point, size: Point) -> Self {
        Self { corner: centre - size * 0.5, size }
    }

    pub fn far_corner(self) -> Point {
        self.corner + self.size
    }

    pub fn centre(self) -> Point {
        self.corner + self.size * 0.5
    }

    pub fn contains(self, at: Point) -> bool {
        let far = self.far_corner();
        (self.corner.x..far.x).contains(&at.x) && (self.corner.y..far.y).contains(&at.y)
    }

    pub fn grown(self, margin: f32) -> Self {
        Self::around(self.centre(), self.size + point(margin, margin) * 2.0)
    }

    pub fn union(self, other: Self) -> Self {
        let corner = point(self.corner.x.min(other.corner.x), self.corner.y.min(other.corner.y));
        let (ours, theirs) = (self.far_corner(), other.far_corner());
        Self { corner, size: point(ours.x.max(theirs.x), ours.y.max(theirs.y)) - corner }
    }
}

/// A cubic Bézier curve.
#[derive(Clone, Copy)]
pub struct Curve(pub [Point; 4]);

impl Curve {
    pub fn straight(from: Point, to: Point) -> Self {
        Self([from, from, to, to])
    }

    pub fn at(&self, along: f32) -> Point {
        let ([start, first, second, end], left) = (self.0, 1.0 - along);
        start * (left * left * left)
            + first * (3.0 * left * left * along)
            + second * (3.0 * left * along * along)
            + end * (along * along * along)
    }

    /// Points about `spacing` apart from start to end, or further apart on a very long curve.
    pub fn samples(self, spacing: f32) -> impl Iterator<Item = Point> {
        let hull: f32 = self.0.windows(2).map(|pair| (pair[1] - pair[0]).length()).sum();
        let steps = ((hull / spacing) as u16).clamp(4, 200);
        (0..=steps).map(move |step| self.at(f32::from(step) / f32::from(steps)))
    }
}
