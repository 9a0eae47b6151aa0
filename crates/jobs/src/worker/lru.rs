//! A cache that is bounded in bytes, and drops the entries that were least recently used.

use std::collections::VecDeque;
use std::sync::Arc;

struct CacheEntry<K, V> {
    key: K,
    value: Arc<V>,
    bytes: usize,
}

/// A cache that limits the total bytes of its entries, and not their number. Jobs take turns, so a
/// cache that held one entry too few would miss every time.
pub(super) struct LruCache<K, V> {
    /// The entry that was used last comes first.
    entries: VecDeque<CacheEntry<K, V>>,
    max_bytes: usize,
}

impl<K: PartialEq, V> LruCache<K, V> {
    pub(super) fn new(max_bytes: usize) -> Self {
        Self { entries: VecDeque::new(), max_bytes }
    }

    /// Returns the value under `key`. Only if the cache does not have it is `load` awaited, which
    /// gives the value and its size in bytes. The newest entry is kept whatever its size.
    pub(super) async fn get_or_load<E>(
        &mut self,
        key: K,
        load: impl Future<Output = Result<(V, usize), E>>,
    ) -> Result<Arc<V>, E> {
        let position = self.entries.iter().position(|entry| entry.key == key);
        let entry = match position.and_then(|position| self.entries.remove(position)) {
            Some(entry) => entry,
            None => {
                let (value, bytes) = load.await?;
                self.make_room(bytes);
                CacheEntry { key, value: Arc::new(value), bytes }
            }
        };
        let value = entry.value.clone();
        self.entries.push_front(entry);
        Ok(value)
    }

    fn make_room(&mut self, new_bytes: usize) {
        let mut total = new_bytes;
        self.entries.retain(|entry| {
            total += entry.bytes;
            total <= self.max_bytes
        });
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn the_least_recently_used_entries_make_room() {
        let mut cache = LruCache::new(10);
        let mut is_loaded = |key: char, bytes: usize| {
            let mut has_loaded = false;
            let load = async {
                has_loaded = true;
                Ok::<_, ()>(((), bytes))
            };
            cache.get_or_load(key, load).now_or_never().unwrap().unwrap();
            has_loaded
        };
        assert!(is_loaded('a', 4) && is_loaded('b', 4) && !is_loaded('a', 4));
        assert!(is_loaded('c', 4) && !is_loaded('a', 4) && is_loaded('b', 4));
        assert!(is_loaded('d', 99) && !is_loaded('d', 99) && is_loaded('b', 4));
    }
}
