//! The states of tasks and attempts, and the changes between them that a user may ask for.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, IntoStaticStr, VariantArray, VariantNames};

macro_rules! named_states {
    ($case:tt $name:ident { $($body:tt)* }) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[derive(Display, EnumString, IntoStaticStr, VariantArray, VariantNames, utoipa::ToSchema)]
        #[serde(rename_all = $case)]
        #[strum(serialize_all = $case, ascii_case_insensitive)]
        pub enum $name { $($body)* }

        impl $name {
            pub fn as_str(self) -> &'static str {
                self.into()
            }
        }
    };
}

named_states!("snake_case" Status {
    Pending, Scheduled, Blocked, OnHold, Running, Completed, Failed, Skipped, Cancelled,
});

named_states!("snake_case" BlockedReason {
    Dependency, DependencyFailed, Budget, Conflict, Permission, Interrupted,
});

named_states!("UPPERCASE" Phase { Setup, Plan, Code, Test, Review });

named_states!("snake_case" AttemptStatus {
    Running,
    Completed,
    Failed,
    Cancelled,
    Blocked,
    /// Stopped by something that is not the task's fault. The next attempt goes on from it.
    Interrupted,
});

named_states!("snake_case" Level { Debug, Info, Warn, Error });

// A change of state that a user asks for.
named_states!("snake_case" Steer { Retry, Skip, Cancel, Hold, Release });

/// What a request to steer does to a task.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Steered {
    To(Status),
    AlreadyThere,
    Refused,
}

impl Status {
    /// Its dependents may go on.
    pub fn is_done(self) -> bool {
        matches!(self, Self::Completed | Self::Skipped)
    }

    pub fn is_final(self) -> bool {
        self.is_done() || matches!(self, Self::Failed | Self::Cancelled)
    }
}

impl BlockedReason {
    pub fn is_other_tasks(self) -> bool {
        matches!(self, Self::Dependency | Self::DependencyFailed)
    }
}

impl Steer {
    pub fn apply(self, status: Status, blocked: Option<BlockedReason>) -> Steered {
        use Status::*;
        let waits_for_others = blocked.is_some_and(BlockedReason::is_other_tasks);
        match (self, status) {
            (_, Completed) => Steered::Refused,
            (Self::Retry, Running | OnHold) => Steered::Refused,
            (Self::Retry, Blocked) if waits_for_others => Steered::Refused,
            (Self::Retry, Pending) | (Self::Skip, Skipped) | (Self::Cancel, Cancelled) => {
                Steered::AlreadyThere
            }
            (Self::Hold, OnHold) | (Self::Release, Pending | Scheduled | Blocked | Running) => {
                Steered::AlreadyThere
            }
            (Self::Hold, Pending | Scheduled) => Steered::To(OnHold),
            (Self::Hold, Blocked) if waits_for_others || blocked == Some(BlockedReason::Budget) => {
                Steered::To(OnHold)
            }
            (Self::Release, OnHold) => Steered::To(Pending),
            (Self::Hold | Self::Release, _) => Steered::Refused,
            (Self::Retry, _) => Steered::To(Pending),
            (Self::Skip, _) => Steered::To(Skipped),
            (Self::Cancel, _) => Steered::To(Cancelled),
        }
    }
}

impl Phase {
    /// The phase that a skill such as `/code` or `plugin:code` starts.
    pub fn of_skill(skill: &str) -> Option<Self> {
        let name = skill.trim_start_matches('/').rsplit(':').next()?;
        name.parse().ok().filter(|phase| *phase != Self::Setup)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn completed_work_is_never_steered() {
        for steer in <Steer as VariantArray>::VARIANTS {
            assert_eq!(steer.apply(Status::Completed, None), Steered::Refused);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_steering_starts_a_task_completes_it_or_differs_when_repeated(
            start in prop::sample::select(<Status as VariantArray>::VARIANTS),
            reason in prop::sample::select(<BlockedReason as VariantArray>::VARIANTS),
            steers in prop::collection::vec(prop::sample::select(<Steer as VariantArray>::VARIANTS), 1..8),
        ) {
            let mut status = start;
            for steer in steers {
                if let Steered::To(next) = steer.apply(status, Some(reason).filter(|_| status == Status::Blocked)) {
                    prop_assert!(![Status::Running, Status::Completed, status].contains(&next));
                    prop_assert!(status != Status::Completed && (status, next) != (Status::Running, Status::Pending));
                    prop_assert_eq!(steer.apply(next, None), Steered::AlreadyThere);
                    status = next;
                }
            }
        }
    }

    #[test]
    fn retry_does_not_jump_a_dependency() {
        let retry = |reason| Steer::Retry.apply(Status::Blocked, Some(reason));
        assert_eq!(retry(BlockedReason::DependencyFailed), Steered::Refused);
        assert_eq!(retry(BlockedReason::Conflict), Steered::To(Status::Pending));
    }

    #[test]
    fn only_whole_skill_names_start_a_phase() {
        assert_eq!(Phase::of_skill("/plan"), Some(Phase::Plan));
        assert_eq!(Phase::of_skill("team:review"), Some(Phase::Review));
        assert_eq!(Phase::of_skill("code-review"), None);
        assert_eq!(Phase::of_skill("setup"), None);
    }
}
