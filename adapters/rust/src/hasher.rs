//! AlephBFT gives its keychain only a hash, and Pawl signs only what it can read. The hasher bridges the two: it has
//! always just seen the preimage, on the same thread.

use blake2::{Blake2b, Digest, digest::consts::U32};
use std::{cell::RefCell, collections::VecDeque};

/// The hash that is signed is at most the third newest.
const REMEMBERED: usize = 8;

thread_local! {
    static RECENT: RefCell<VecDeque<([u8; 32], Vec<u8>)>> = const { RefCell::new(VecDeque::new()) };
}

/// Blake2b-256. A session whose keychain is a [`PawlKeychain`](crate::PawlKeychain) must hash with this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PawlHasher;

impl aleph_bft_types::Hasher for PawlHasher {
    type Hash = [u8; 32];

    fn hash(preimage: &[u8]) -> [u8; 32] {
        let hash = Blake2b::<U32>::digest(preimage).into();
        RECENT.with_borrow_mut(|recent| {
            recent.truncate(REMEMBERED - 1);
            recent.push_front((hash, preimage.to_vec()));
        });
        hash
    }
}

/// The whole message behind what `Keychain::sign` was given. A message that is not of a hash's length is its own.
pub fn preimage_of(signable: &[u8]) -> Option<Vec<u8>> {
    if signable.len() != 32 {
        return Some(signable.to_vec());
    }
    RECENT.with_borrow(|recent| {
        let found = recent.iter().find(|(hash, _)| hash == signable);
        found.map(|(_, preimage)| preimage.clone())
    })
}
