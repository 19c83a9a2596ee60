//! Lists of which each rank owns some entries, and has copies of some others.

use super::{Entry, Team};

pub(crate) struct Halo {
    pub team: Team,
    pub is_own: Vec<bool>,
    /// By rank, the own entries that it has copies of, and the copies of its entries.
    lent: Vec<Vec<u32>>,
    borrowed: Vec<Vec<u32>>,
}

impl Halo {
    /// `copies` has for each rank the entries that are its: their places here, and there.
    pub fn new(team: &Team, is_own: Vec<bool>, copies: Vec<Vec<[u32; 2]>>) -> Self {
        let side =
            |side: usize| copies.iter().map(|copies| copies.iter().map(|places| places[side]).collect()).collect();
        Self { team: team.clone(), is_own, lent: team.exchange(side(1)), borrowed: side(0) }
    }

    /// For a rank that has all of so many entries.
    pub fn of_whole(count: usize) -> Self {
        Self::new(Team::ALONE, vec![true; count], vec![Vec::new()])
    }

    /// For the shorter list of the entries at these ascending places. A rank that does not keep an entry that another
    /// has a copy of sends nothing for it.
    pub fn of_kept(&self, kept: &[u32]) -> Self {
        let mut places = vec![None; self.is_own.len()];
        kept.iter().enumerate().for_each(|(new, &old)| places[old as usize] = Some(new as u32));
        let mut theirs: Vec<Option<u32>> = places.clone();
        self.update(&mut theirs);
        let pair = |&old: &u32| Some([places[old as usize]?, theirs[old as usize]?]);
        let copies = self.borrowed.iter().map(|copies| copies.iter().filter_map(pair).collect()).collect();
        Self::new(&self.team, kept.iter().map(|&old| self.is_own[old as usize]).collect(), copies)
    }

    /// For one list with the entries of several, of which `place(list, entry)` says where each goes.
    pub fn joined(halos: &[&Self], place: impl Fn(usize, usize) -> usize) -> Self {
        let mut is_own = vec![false; halos.iter().map(|halo| halo.is_own.len()).sum()];
        for (list, halo) in halos.iter().enumerate() {
            halo.is_own.iter().enumerate().for_each(|(entry, &own)| is_own[place(list, entry)] = own);
        }
        let moved = |side: fn(&Self) -> &Vec<Vec<u32>>| {
            let of_rank = |rank: usize| {
                let lists = halos.iter().enumerate();
                let entries = lists.flat_map(|(list, halo)| side(halo)[rank].iter().map(move |&entry| (list, entry)));
                entries.map(|(list, entry)| place(list, entry as usize) as u32).collect()
            };
            (0..halos[0].team.size()).map(of_rank).collect()
        };
        Self {
            team: halos[0].team.clone(),
            is_own,
            lent: moved(|halo| &halo.lent),
            borrowed: moved(|halo| &halo.borrowed),
        }
    }

    /// Gives each copy its owner's value.
    #[track_caller]
    pub fn update<T: Entry>(&self, entries: &mut [T]) {
        let message = |places: &Vec<u32>| places.iter().map(|&place| entries[place as usize]).collect::<Vec<T>>();
        let messages = self.team.exchange(self.lent.iter().map(message).collect());
        for (places, message) in self.borrowed.iter().zip(messages) {
            places.iter().zip(message).for_each(|(&place, entry)| entries[place as usize] = entry);
        }
    }

    /// Leaves the own entries, whose products with another list then add up over the ranks.
    pub fn clear_copies(&self, entries: &mut [f64]) {
        entries.iter_mut().zip(&self.is_own).filter(|(_, is_own)| !**is_own).for_each(|(entry, _)| *entry = 0.0);
    }

    pub fn own_count(&self) -> usize {
        self.is_own.iter().filter(|&&is_own| is_own).count()
    }
}
