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

        impl EventBatch {
            /// [`EventBatch::events_of`], without the codes of refusals.
            #[deprecated(note = "use `EventBatch::events_of`")]
            pub fn news(records: &[dbam_schemas::record::Record]) -> Vec<dbam_schemas::json::News> {
                Self::events_of(records).into_iter().map(|event| event.message).collect()
            }

            /// [`EventBatch::push`], without the codes of refusals.
            #[deprecated(note = "use `EventBatch::push`")]
            pub fn add(&mut self, entry: u64, news: Vec<dbam_schemas::json::News>) {
                let events = news.into_iter().map(|news| dbam_schemas::json::Coded::new(news, None));
                self.push(entry, events.collect());
            }
        }
    };
}

pub(crate) use former_names;
