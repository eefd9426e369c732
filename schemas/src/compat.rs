//! Names that release 0.1.0 had, for the programs that were written against it.
//!
//! Each module expands its own group, so that a name keeps its path and this module imports nothing. An enum is
//! re-exported, because `use Old::Variant` does not work through a type alias.

macro_rules! former_names {
    (root) => {
        /// The earlier name of [`ExternalPolicyName`].
        #[deprecated(note = "use `ExternalPolicyName`")]
        pub type RefereeName = ExternalPolicyName;
    };
    (call) => {
        /// The earlier name of [`ReportRequest`].
        #[deprecated(note = "use `ReportRequest`")]
        pub type Enquiry = ReportRequest;
        /// The earlier name of [`Fault`].
        #[deprecated(note = "use `Fault`")]
        pub use self::Fault as Trouble;
    };
    (json) => {
        /// The earlier name of [`PolicyRequest`].
        #[deprecated(note = "use `PolicyRequest`")]
        pub type Ballot = PolicyRequest;
        /// The earlier name of [`PolicyResponse`].
        #[deprecated(note = "use `PolicyResponse`")]
        pub type Verdict = PolicyResponse;
    };
    (live) => {
        /// The earlier name of [`PatternMatch`].
        #[deprecated(note = "use `PatternMatch`")]
        pub type Sight = PatternMatch;
        /// The earlier name of [`ReportedMatches`].
        #[deprecated(note = "use `ReportedMatches`")]
        pub type Standing = ReportedMatches;
        /// The earlier name of [`AdHocGuest`].
        #[deprecated(note = "use `AdHocGuest`")]
        pub use self::AdHocGuest as Visitor;
    };
    (message) => {
        /// The earlier name of [`ReadSet`].
        #[deprecated(note = "use `ReadSet`")]
        pub type Findings = ReadSet;
        /// The earlier name of [`DrawnCandidate`].
        #[deprecated(note = "use `DrawnCandidate`")]
        pub type Sighting = DrawnCandidate;
    };
    (policy) => {
        /// The earlier name of [`PolicyRequest`].
        #[deprecated(note = "use `PolicyRequest`")]
        pub type Ballot = PolicyRequest;
        /// The earlier name of [`ExternalPolicy`].
        #[deprecated(note = "use `ExternalPolicy`")]
        pub type Referee = ExternalPolicy;
    };
    (record) => {
        /// The earlier name of [`PeerDecisions`].
        #[deprecated(note = "use `PeerDecisions`")]
        pub type Account = PeerDecisions;
        /// The earlier name of [`RunState`].
        #[deprecated(note = "use `RunState`")]
        pub type Agenda = RunState;
        /// The earlier name of [`RequestHistory`].
        #[deprecated(note = "use `RequestHistory`")]
        pub type Memory = RequestHistory;
    };
    (stored) => {
        /// The earlier name of [`Assignment`].
        #[deprecated(note = "use `Assignment`")]
        pub type Seat = Assignment;
    };
}

pub(crate) use former_names;
