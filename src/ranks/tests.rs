use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::mock::on_ranks;
use crate::support::error::{Error, ErrorKind, Result};

#[test]
fn all_ranks_get_the_same_results() {
    on_ranks(3, |team| {
        let rank = team.rank();
        assert_eq!(team.sum(rank + 1), 6);
        assert_eq!(team.first((rank > 0).then_some(rank)), Some(1));
        assert_eq!(team.tally(rank + 1).before, [0, 1, 3][rank]);
        assert_eq!(team.exchange((0..3).map(|to| 10 * rank + to).collect()), [rank, 10 + rank, 20 + rank]);
        assert_eq!(team.collect(rank), if rank == 0 { vec![0, 1, 2] } else { Vec::new() });
    });
}

#[test]
fn an_error_on_one_rank_reaches_those_that_wait_further_in() {
    let errors = on_ranks(3, |team| {
        let ended: Result<()> = team.agreed(|| {
            if team.rank() == 2 {
                return Err(Error::input("wrong").remedy("mend it").about("source"));
            }
            // Only the outer call may catch it, as the failed rank is not in this one.
            let _ = team.agreed(|| Ok(team.sum(1)));
            unreachable!("the error passes the inner call");
        });
        assert_eq!(team.sum(1), 3);
        ended.unwrap_err()
    });
    for error in errors {
        assert_eq!((error.kind(), error.to_string()), (ErrorKind::Input, "wrong\nhelp: mend it".to_owned()));
        assert_eq!(error.subject(), ["source"]);
    }
}

#[test]
fn ranks_that_fall_out_of_step_stop() {
    let run = || {
        on_ranks(2, |team| match team.rank() {
            0 => team.sum(1.0),
            _ => team.max(1.0),
        })
    };
    assert!(std::panic::catch_unwind(run).is_err());
}

#[test]
fn an_object_is_freed_once_all_ranks_have_dropped_it() {
    on_ranks(2, |team| {
        let freed = Arc::new(AtomicUsize::new(0));
        let object = team.next_object();
        for turn in 0..2 {
            let counter = freed.clone();
            if team.rank() == turn {
                team.retire(object, move || _ = counter.fetch_add(1, Ordering::Relaxed));
            }
            team.meet();
            assert_eq!(freed.load(Ordering::Relaxed), turn);
        }
    });
}
