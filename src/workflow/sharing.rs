//! Steps on several ranks. All ranks take the steps in one order. They share the work of a run, or else the leader does it
//! alone; and the leader writes all but the ranks' own parts of fields and checkpoints.

use super::Workflow;
use super::job::Job;
use super::outcome::Outcome;
use super::schema::{Loop, RunStep};
use crate::mesh::StoredMesh;
use crate::ranks::Team;
use crate::study::Study;
use crate::support::error::Result;
use crate::support::key::Key;
use crate::support::record::Row;

impl RunStep {
    /// What keeps several ranks from sharing it, if anything does.
    pub(super) fn obstacle_to_sharing(&self, study: &Study) -> Result<Option<&'static str>> {
        let layers = "hp-refinement with layers of thin cells, which `refine: Bisection` does without,";
        match (study.obstacle_to_sharing(self.needs()), &self.kind) {
            (None, Loop::Adapt(plan)) => Ok(plan.has_layers(study)?.then_some(layers)),
            (obstacle, _) => Ok(obstacle),
        }
    }
}

impl Workflow {
    /// A line for each step that would run on the leader alone.
    pub(crate) fn unshared_steps(&self) -> impl Iterator<Item = String> {
        self.obstacles.iter().zip(&self.steps).filter_map(|(obstacle, step)| {
            Some(format!("`{}` would use only one of several ranks: {} is not shared", step.name.text, (*obstacle)?))
        })
    }
}

impl Job<'_> {
    /// Lets `work` do a `run` with all ranks if they can share it, and else with the leader.
    pub(super) fn with_study(
        &self,
        run: &RunStep,
        outcome: &mut Outcome,
        work: impl FnOnce(&Job, &Study, &mut Outcome) -> Result<()>,
    ) -> Result<()> {
        let study = self.study(run)?;
        let obstacle = if self.team.is_alone() { None } else { run.obstacle_to_sharing(&study)? };
        let job = Job { team: if obstacle.is_some() { Team::ALONE } else { self.team }, ..self.clone() };
        let is_hp = matches!(&run.kind, Loop::Adapt(plan) if plan.is_hp(&study));
        let study = study.shared(job.team, is_hp)?;
        let ended = if obstacle.is_none() || self.team.is_leader() { work(&job, &study, outcome) } else { Ok(()) };
        let warning =
            |what: &str| format!("warning: only one of the {} ranks ran this: {what} is not shared", self.team.size());
        outcome.report.notes.extend(obstacle.map(warning));
        let mut ranks = Row::default();
        ranks.set(Key::Ranks, job.team.size());
        outcome.report.values.fill_from(&ranks);
        ended
    }

    /// Gives every rank the leader's results of a run, and its mesh if another step takes that.
    pub(super) fn hand_out(&self, run: Option<&RunStep>, outcome: &mut Outcome) -> Result<()> {
        let team = self.team;
        outcome.report = team.leaders(std::mem::take(&mut outcome.report));
        let Some(run) = run.filter(|_| !team.is_alone() && self.run.workflow.is_mesh_taken(self.step)) else {
            return Ok(());
        };
        let stored = team.leaders(outcome.mesh.as_deref().filter(|_| team.is_leader()).map(StoredMesh::new));
        outcome.mesh = stored.map(StoredMesh::restore).transpose()?;
        outcome.inherit_names(self.needed(run.mesh).mesh.as_deref());
        Ok(())
    }
}
