//! acctl's gRPC interfaces. The .proto files beside this crate describe them.

#[doc(hidden)]
pub mod jobs {
    tonic::include_proto!("acctl.jobs.v1");

    impl job::State {
        /// As commands print it.
        pub fn word(self) -> String {
            self.as_str_name().trim_start_matches("STATE_").to_lowercase()
        }

        pub fn has_ended(self) -> bool {
            !matches!(self, Self::Queued | Self::Running)
        }
    }

    impl Job {
        /// A job may be removed once none of its curves will be computed, even before it has its
        /// index.
        pub fn may_be_removed(&self) -> bool {
            self.state().has_ended() || self.queued + self.running == 0
        }
    }

    fn state_as_word<S: serde::Serializer>(state: &i32, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&job::State::try_from(*state).unwrap_or_default().word())
    }
}

#[doc(hidden)]
pub mod training {
    tonic::include_proto!("acctl.training.v1");
}
