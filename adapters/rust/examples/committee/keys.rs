//! Every member's keychain. Member 0's prints each request, as a line of JSON.

use aleph_bft::{Index, Keychain, MultiKeychain, NodeCount, NodeIndex, SignatureSet};
use ed25519_dalek::{Signer, SigningKey};
use pawl_alephbft::{PawlKeychain, Signature, preimage_of};
use std::sync::atomic::{AtomicUsize, Ordering};

/// How often member 0 has asked for a signature on a unit of round 0.
pub static FIRST_UNITS: AtomicUsize = AtomicUsize::new(0);

pub fn local_key(member: usize) -> SigningKey {
    SigningKey::from_bytes(&[0x41 + member as u8; 32])
}

#[derive(Clone)]
pub struct Keys {
    pub index: NodeIndex,
    /// It verifies for every member, and signs for one that has no local key.
    pub pawl: PawlKeychain,
    pub local: Option<SigningKey>,
}

impl Index for Keys {
    fn index(&self) -> NodeIndex {
        self.index
    }
}

impl Keychain for Keys {
    type Signature = Signature;

    fn node_count(&self) -> NodeCount {
        self.pawl.node_count()
    }

    fn sign(&self, signable: &[u8]) -> Signature {
        let signature = match &self.local {
            Some(key) => key.sign(signable).to_bytes(),
            None => self.pawl.sign(signable),
        };
        if self.index.0 == 0 {
            let preimage = preimage_of(signable).unwrap_or_default();
            FIRST_UNITS
                .fetch_add(usize::from(signable.len() == 32 && preimage.starts_with(&[0; 10])), Ordering::SeqCst);
            println!(
                r#"{{"preimage":"{}","signed_bytes":"{}","signature":"{}","valid":{}}}"#,
                hex::encode(preimage),
                hex::encode(signable),
                hex::encode(signature),
                self.verify(signable, &signature, self.index)
            );
        }
        signature
    }

    fn verify(&self, signable: &[u8], signature: &Signature, index: NodeIndex) -> bool {
        self.pawl.verify(signable, signature, index)
    }
}

impl MultiKeychain for Keys {
    type PartialMultisignature = SignatureSet<Signature>;

    fn bootstrap_multi(&self, signature: &Signature, index: NodeIndex) -> SignatureSet<Signature> {
        self.pawl.bootstrap_multi(signature, index)
    }

    fn is_complete(&self, signable: &[u8], set: &SignatureSet<Signature>) -> bool {
        self.pawl.is_complete(signable, set)
    }
}
