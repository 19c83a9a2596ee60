//! Finds out whether a launcher such as `mpirun` has started this process, and joins the other ranks.

use super::Team;
use crate::support::error::Result;
use crate::support::memory;

/// If set, each process runs by itself, as in a farm of independent runs.
const ALONE_VARIABLE: &str = "ESTIMARK_ALONE";

/// The variables in which launchers give the rank and the number of ranks: Open MPI's; MPICH's and Intel's; MVAPICH's;
/// and SLURM's, when it starts MPI.
const VARIABLES: [[&str; 2]; 4] = [
    ["OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"],
    ["PMI_RANK", "PMI_SIZE"],
    ["MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"],
    ["PMIX_RANK", "SLURM_STEP_NUM_TASKS"],
];

/// What the launcher has told this process. Dropping it leaves the other ranks.
pub(crate) struct Launch {
    rank: usize,
    /// Zero without a launcher.
    size: usize,
}

impl Launch {
    pub fn detect() -> Self {
        let number = |name: &str| std::env::var(name).ok()?.trim().parse::<usize>().ok();
        let told = VARIABLES.iter().find_map(|[rank, size]| number(rank).zip(number(size)));
        let (rank, size) = told.filter(|_| std::env::var_os(ALONE_VARIABLE).is_none()).unwrap_or_default();
        Self { rank, size }
    }

    pub fn is_leader(&self) -> bool {
        self.rank == 0
    }

    pub fn join(&self) -> Result<Team> {
        if self.size == 0 {
            return Ok(Team::ALONE.clone());
        }
        let team = self.team()?;
        share_machine(&team);
        Ok(team)
    }

    #[cfg(feature = "mpi")]
    fn team(&self) -> Result<Team> {
        let team = Team::on(Box::new(super::world::World::join()?));
        if team.size() == self.size {
            return Ok(team);
        }
        let message = format!("the launcher started {} ranks, but MPI knows of {}", self.size, team.size());
        Err(crate::Error::input(message).remedy("use the `mpirun` of the MPI that Estimark was built with"))
    }

    #[cfg(not(feature = "mpi"))]
    fn team(&self) -> Result<Team> {
        if self.size == 1 {
            return Ok(Team::ALONE.clone());
        }
        let message = format!("this Estimark was built without MPI, but was started on {} ranks", self.size);
        Err(crate::Error::input(message).remedy(format!(
            "build it with `--features mpi`, or set {ALONE_VARIABLE}=1 if each process is to run a job of its own"
        )))
    }
}

#[cfg(feature = "mpi")]
impl Drop for Launch {
    fn drop(&mut self) {
        super::world::leave();
    }
}

/// Ranks on one host share its memory, and those that may run on the same cores share these.
fn share_machine(team: &Team) {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let cores = status.lines().find(|line| line.starts_with("Cpus_allowed:")).unwrap_or_default().to_owned();
    let all = team.gather((sysinfo::System::host_name(), cores));
    let own = &all[team.rank()];
    memory::share_machine(memory::Neighbours {
        on_host: all.iter().filter(|other| other.0 == own.0).count(),
        on_cores: all.iter().filter(|&other| other == own).count(),
    });
}
