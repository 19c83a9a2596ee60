//! A run that several ranks share: whether it can be, its first mesh, and its fields in checkpoints.

use std::sync::Arc;

use super::{Needs, Study};
use crate::mesh::{Mesh, Sharing};
use crate::method::MethodKind;
use crate::ranks::Team;
use crate::space::{Field, Sheet, Space};
use crate::support::checkpoint::{Parts, decode, encode};
use crate::support::error::{Error, Result};

/// This rank's part of a checkpoint, with a sheet for each space and its fields.
pub(crate) fn parts_of(contents: &[(&Space, &[&Field])]) -> Parts {
    let sheets = contents.iter().flat_map(|(space, fields)| Sheet::of(space, fields, &[space.mesh().own_cells()]));
    Parts(vec![encode(&sheets.collect::<Vec<_>>())])
}

impl Study {
    /// What keeps several ranks from sharing it, if anything does.
    pub fn obstacle_to_sharing(&self, needs: Needs) -> Option<&'static str> {
        let is_refined = needs.refines || needs.compares || self.mesh.forest().is_some();
        let obstacles = [
            (needs.is_proved_in_time, "`space_time`"),
            (self.method.is_fourth_order(), "`FourthOrder`"),
            (self.method.kind == MethodKind::WgCg, "`WgCg`"),
            (self.mesh.is_periodic(), "`Periodic`"),
            (self.mesh.has_curves() && is_refined, "a method that works on refined curved cells themselves"),
        ];
        obstacles.into_iter().find(|&(applies, _)| applies).map(|(_, what)| what)
    }

    /// With this rank's part of the mesh. With `is_hp`, the cells will differ in their degrees.
    pub fn shared(self, team: &Team, is_hp: bool) -> Result<Self> {
        if team.is_alone() {
            return Ok(self);
        }
        // Other methods reach across the faces of the first layer. So do the search for singular vertices, which plans
        // in 3D need only for hp, and the nodes at a contact or at the jumps of a dual problem.
        let has_jumps = !self.targets.is_empty() || !self.mesh.cuts().contacts.is_empty();
        let is_plain = self.method.is_continuous() && !is_hp && !has_jumps && !self.equation.has_diracs();
        let layers = if is_plain && self.mesh.dimension() == 3 { 1 } else { 2 };
        let part = self.mesh.shared(&Sharing { team: team.clone(), layers, is_weighted: is_hp })?;
        Ok(Self { part: Some(part), ..self })
    }

    /// The first mesh, or this rank's part of it.
    fn own_mesh(&self) -> &Arc<Mesh> {
        self.part.as_ref().unwrap_or(&self.mesh)
    }

    pub fn sharing(&self) -> Option<&Sharing> {
        self.own_mesh().sharing()
    }

    pub fn team(&self) -> &Team {
        self.own_mesh().team()
    }

    pub fn first_space(&self) -> Result<Arc<Space>> {
        Space::uniform(self.own_mesh(), self.method.degree)
    }

    /// The space and the `count` fields of the sheets with this `index`, in those `parts` that this rank has read.
    pub fn open_sheets(&self, parts: &Parts, index: usize, count: usize) -> Result<(Arc<Space>, Vec<Field>)> {
        let species = self.equation.species_count();
        let sheet = |part: &Vec<u8>| {
            let sheet =
                decode::<Vec<Sheet>>(part)?.into_iter().nth(index).filter(|own| own.column_count() == count * species);
            sheet.ok_or_else(|| Error::failed("one of its parts is incomplete"))
        };
        let (space, columns) =
            Sheet::open(parts.0.iter().map(sheet).collect::<Result<_>>()?, &self.mesh, count * species)?;
        let mut columns = columns.into_iter();
        Ok((space, (0..count).map(|_| Field::stacked(columns.by_ref().take(species))).collect()))
    }

    /// Of all species, from the coefficients in a checkpoint.
    pub fn stored_field(&self, space: Arc<Space>, coefficients: Vec<f64>) -> Result<Field> {
        Field::stored(space, self.equation.species_count(), coefficients)
    }

    /// The space that this run carries on in, given a `stored` one: whole, or from [sheets](Self::open_sheets).
    pub fn adopt(&self, stored: &Arc<Space>) -> Result<Arc<Space>> {
        let mesh = stored.mesh();
        let twigs = || mesh.twigs_of(&[mesh.own_cells()]);
        let (part, degrees) = match (self.sharing(), mesh.is_shared()) {
            (None, false) => return Ok(stored.clone()),
            (None, true) => return Space::new(&self.mesh.whole_from(&twigs())?, stored.degrees().to_vec()),
            (Some(sharing), true) => (self.mesh.shared_from(&twigs(), sharing)?, stored.degrees()),
            (Some(sharing), false) => {
                (mesh.shared(sharing)?, if self.team().is_leader() { stored.degrees() } else { &[] })
            }
        };
        Space::new(&part, part.spread(degrees))
    }
}
