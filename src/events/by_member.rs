//! A map by the name of a member. Most processes have one, and a `BTreeMap` takes room for eleven.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// In the order of the names.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ByMember<T>(Vec<(String, Box<T>)>);

impl<T> ByMember<T> {
    fn place(&self, member: &str) -> Result<usize, usize> {
        self.0.binary_search_by(|(name, _)| name.as_str().cmp(member))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains_key(&self, member: &str) -> bool {
        self.place(member).is_ok()
    }

    pub fn get(&self, member: &str) -> Option<&T> {
        self.place(member).ok().map(|at| &*self.0[at].1)
    }

    pub fn get_mut(&mut self, member: &str) -> Option<&mut T> {
        self.place(member).ok().map(|at| &mut *self.0[at].1)
    }

    pub fn get_or_default(&mut self, member: &str) -> &mut T
    where
        T: Default,
    {
        let at = self.place(member).unwrap_or_else(|at| {
            self.0.reserve_exact(1);
            self.0.insert(at, (member.into(), Box::default()));
            at
        });
        &mut self.0[at].1
    }

    pub fn remove(&mut self, member: &str) -> Option<T> {
        self.place(member).ok().map(|at| *self.0.remove(at).1)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&String, &T)> {
        self.0.iter().map(|(name, it)| (name, &**it))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (&String, &mut T)> {
        self.0.iter_mut().map(|(name, it)| (&*name, &mut **it))
    }

    pub fn keys(&self) -> impl Iterator<Item = &String> {
        self.iter().map(|(name, _)| name)
    }

    pub fn values(&self) -> impl ExactSizeIterator<Item = &T> {
        self.iter().map(|(_, it)| it)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.iter_mut().map(|(_, it)| it)
    }
}

impl<T: Serialize> Serialize for ByMember<T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.iter())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for ByMember<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        BTreeMap::<String, Box<T>>::deserialize(input).map(|map| Self(map.into_iter().collect()))
    }
}
