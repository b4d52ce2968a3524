//! The keeper's promises, checked on real processes with each way of tracking them.

mod crashes;
mod endings;
mod jobs;
mod scene;

use std::process::ExitCode;
use std::time::Duration;

use libtest_mimic::{Arguments, Trial};
use sentra_supervisor::keeper::{self, Tracking};

/// Only a hung test gets this far.
const TEST_TIMEOUT: Duration = Duration::from_secs(60);

macro_rules! trials {
    ($($test:path),* $(,)?) => {{
        let mut trials = Vec::new();
        let mut trackings = vec![Tracking::default(), Tracking::Portable];
        trackings.dedup();
        for tracking in trackings {
            $(trials.push(Trial::test(format!("{} ({tracking:?})", stringify!($test)), move || {
                let test = async { tokio::time::timeout(TEST_TIMEOUT, $test(scene::Scene::new(tracking))).await };
                Ok(runtime().block_on(test)?)
            }));)*
        }
        trials
    }};
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.first().map(String::as_str) {
        Some(keeper::ARGUMENT) => return keeper::serve(),
        Some(crashes::SUPERVISOR) => return runtime().block_on(crashes::supervise(&args[1..])),
        _ => {}
    }
    let trials = trials![
        jobs::output_comes_in_order_and_then_the_exit,
        jobs::lines_arrive_while_the_job_runs,
        jobs::a_job_gets_exactly_its_spec,
        jobs::a_failed_spawn_names_its_cause_and_changes_nothing,
        jobs::a_long_line_is_cut,
        jobs::cancelled_reads_lose_nothing,
        jobs::an_unread_job_never_blocks,
        jobs::the_exit_comes_though_a_child_floods_the_pipe,
        jobs::usage_counts_descendants,
        endings::finish_ends_detached_processes_and_spares_others,
        endings::ending_a_job_spares_its_neighbour,
        endings::an_orphan_with_no_environment_goes_with_its_own_job,
        endings::an_orphan_of_no_known_job_goes_with_the_last_job,
        endings::a_stopped_job_may_clean_up,
        endings::forking_does_not_outrun_kill,
        endings::hurry_skips_the_grace,
        endings::dropping_the_keeper_ends_everything,
        endings::only_a_passed_deadline_loses_the_job,
        crashes::a_terminated_keeper_ends_everything,
        crashes::finish_stands_in_for_a_killed_keeper,
        crashes::finish_wakes_a_stopped_keeper,
        crashes::the_keeper_outlives_its_supervisor,
        crashes::a_frozen_supervisor_loses_its_jobs,
        crashes::reclaim_cleans_up_after_both_were_killed,
        crashes::a_folder_has_one_keeper_at_a_time,
        crashes::jobs_inherit_nothing_from_the_supervisor,
        crashes::an_unwritable_journal_does_not_hang_the_job,
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
