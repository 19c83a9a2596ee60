//! Ranks that are threads, for tests that need no MPI.

use std::sync::{Arc, Barrier, Mutex};

use super::{Team, Wire};

struct Board {
    barrier: Barrier,
    /// From each rank, to each.
    messages: Mutex<Vec<Vec<Vec<u8>>>>,
}

struct Threads {
    rank: usize,
    size: usize,
    board: Arc<Board>,
}

impl Wire for Threads {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.exchange(&vec![bytes.to_vec(); self.size])
    }

    fn exchange(&self, messages: &[Vec<u8>]) -> Vec<Vec<u8>> {
        self.board.messages.lock().unwrap()[self.rank] = messages.to_vec();
        self.board.barrier.wait();
        let received = self.board.messages.lock().unwrap().iter().map(|sent| sent[self.rank].clone()).collect();
        self.board.barrier.wait();
        received
    }
}

/// What `work` gives on each of so many ranks. A panic on one ends all.
pub(crate) fn on_ranks<T: Send>(size: usize, work: impl Fn(&Team) -> T + Sync) -> Vec<T> {
    let board = Arc::new(Board { barrier: Barrier::new(size), messages: Mutex::new(vec![Vec::new(); size]) });
    let run = |rank: usize| {
        let team = Team::on(Box::new(Threads { rank, size, board: board.clone() }));
        // In a common pool, a rank that waits could hold up the work of another.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        let work = &work;
        move || pool.install(|| team.agreed(|| Ok(work(&team))).unwrap())
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..size).map(|rank| scope.spawn(run(rank))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
