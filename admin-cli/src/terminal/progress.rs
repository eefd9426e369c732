//! One line on standard error that says what is going on, if that is a terminal.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const REDRAW_INTERVAL: Duration = Duration::from_millis(100);

/// The line is erased when this is dropped.
pub struct Progress {
    line: ProgressBar,
    updated: Instant,
}

impl Progress {
    pub fn start(activity: &'static str) -> Self {
        let style = ProgressStyle::with_template("{spinner} {prefix} ({elapsed}) {msg}");
        let line = ProgressBar::new_spinner()
            .with_style(style.expect("the template is valid"))
            .with_prefix(activity)
            .with_finish(ProgressFinish::AndClear);
        if !line.is_hidden() {
            line.enable_steady_tick(REDRAW_INTERVAL);
        }
        Self { line, updated: Instant::now() }
    }

    /// Shows the line for as long as `work` takes.
    pub fn during<T>(activity: &'static str, work: impl FnOnce() -> T) -> T {
        let _progress = Self::start(activity);
        work()
    }

    /// Cheap enough for an inner loop: `detail` is called only a few times a second.
    pub fn update(&mut self, detail: impl FnOnce() -> String) {
        if self.updated.elapsed() >= REDRAW_INTERVAL {
            self.updated = Instant::now();
            self.line.set_message(detail());
        }
    }
}
