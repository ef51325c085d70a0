//! The objects of one kind.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use kube::api::ListParams;
use kube::core::DeserializeGuard;

use super::client::{LIST_PATIENCE, Namespaced, PAGE, within};
use super::error::Error;
use super::objects::Item;

pub struct Table<T> {
    by_uid: HashMap<String, Rc<T>>,
    by_parent: BTreeMap<String, Vec<Rc<T>>>,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { by_uid: HashMap::new(), by_parent: BTreeMap::new() }
    }
}

impl<T: Item> Table<T> {
    /// Adds those that the API server has now.
    pub async fn fill<K: Namespaced>(
        &mut self,
        api: kube::Api<DeserializeGuard<K>>,
        filter: ListParams,
        read: fn(K) -> Option<T>,
    ) -> Result<(), Error> {
        let mut params = filter.limit(PAGE);
        loop {
            let page = within(LIST_PATIENCE, api.list(&params)).await?;
            page.items
                .into_iter()
                .filter_map(readable)
                .filter_map(read)
                .for_each(|item| _ = self.insert(item));
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                return Ok(());
            }
        }
    }

    pub fn insert(&mut self, item: T) -> Rc<T> {
        self.remove(item.uid());
        let item = Rc::new(item);
        self.by_parent.entry(item.parent().into()).or_default().push(item.clone());
        self.by_uid.insert(item.uid().into(), item.clone());
        item
    }

    pub fn remove(&mut self, uid: &str) -> Option<Rc<T>> {
        let old = self.by_uid.remove(uid)?;
        let siblings = self.by_parent.get_mut(old.parent())?;
        siblings.retain(|it| !Rc::ptr_eq(it, &old));
        if siblings.is_empty() {
            self.by_parent.remove(old.parent());
        }
        Some(old)
    }

    pub fn get(&self, uid: &str) -> Option<&Rc<T>> {
        self.by_uid.get(uid)
    }

    pub fn under(&self, parent: &str) -> &[Rc<T>] {
        self.by_parent.get(parent).map_or(&[], Vec::as_slice)
    }

    pub fn all(&self) -> impl Iterator<Item = &Rc<T>> {
        self.by_parent.values().flatten()
    }
}

/// One object that cannot be read must not hide all the others of its kind.
pub fn readable<K: Namespaced>(object: DeserializeGuard<K>) -> Option<K> {
    let invalid = object.0.map_err(|invalid| [invalid.metadata.namespace, invalid.metadata.name]);
    invalid
        .map_err(|names| {
            let [namespace, name] = names.map(Option::unwrap_or_default);
            tracing::warn!(
                "the {} {namespace}/{name} cannot be read, and is skipped",
                K::kind(&())
            );
        })
        .ok()
}
