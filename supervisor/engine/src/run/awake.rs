//! Whether a run with no attempt going keeps its machine awake.

use std::time::Duration;

use sentra_store::Outlook;

/// A watching run lets the machine sleep before a start that is further off.
const SOON: Duration = Duration::from_mins(10);

/// Whether work will start with nobody's help, as it does once a usage limit is reset.
pub(super) fn awaits_work(outlook: &Outlook, is_watching: bool) -> bool {
    let Outlook { dispatch, ready, running, next_due, .. } = outlook;
    let needs_person = dispatch.hold.as_ref().is_some_and(|hold| hold.needs_person);
    if dispatch.paused || dispatch.draining || needs_person {
        false
    } else if is_watching {
        (*ready && dispatch.next_change().is_some()) || next_due.is_some_and(|due| due <= SOON)
    } else {
        *ready || *running || next_due.is_some()
    }
}

#[cfg(test)]
mod tests {
    use sentra_store::{Dispatch, Hold};

    use super::*;

    #[test]
    fn the_machine_stays_awake_for_work_that_needs_no_person() {
        let ready = |dispatch| Outlook { dispatch, ready: true, ..Outlook::default() };
        let held = |needs_person| {
            let until = Dispatch::default().now + Duration::from_hours(4);
            let hold = Some(Hold { cause: String::new(), until, needs_person });
            ready(Dispatch { hold, ..Dispatch::default() })
        };
        let due_in = |minutes| Outlook {
            next_due: Some(Duration::from_mins(minutes)),
            ..Outlook::default()
        };
        for (outlook, expected) in [
            (Outlook::default(), [false, false]),
            (Outlook { running: true, ..Outlook::default() }, [true, false]),
            (held(false), [true, true]),
            (held(true), [false, false]),
            (ready(Dispatch { paused: true, ..Dispatch::default() }), [false, false]),
            (due_in(5), [true, true]),
            (due_in(600), [true, false]),
        ] {
            let awaits = [false, true].map(|is_watching| awaits_work(&outlook, is_watching));
            assert_eq!(awaits, expected, "{outlook:?}");
        }
    }
}
