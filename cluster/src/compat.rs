//! Names that release 0.1.0 had, for the programs that were written against it.
//!
//! Each module expands its own group, so that a name keeps its path and this module imports nothing.

macro_rules! former_names {
    (store) => {
        /// The earlier name of [`EventBatch`].
        #[deprecated(note = "use `EventBatch`")]
        pub type Bulletin = EventBatch;
        /// The earlier name of [`EventPublisher`].
        #[deprecated(note = "use `EventPublisher`")]
        pub type Herald = EventPublisher;
    };
}

pub(crate) use former_names;
