use crate::{Client, VerifyingKey, preimage_of};
use aleph_bft_types::{Index, Keychain, MultiKeychain, NodeCount, NodeIndex, PartialMultisignature, SignatureSet};
use std::sync::Arc;

/// Ed25519.
pub type Signature = [u8; 64];

/// `Keychain::sign` cannot fail, so this stands for no signature. Every member drops a message that has it.
const DUD: Signature = [0; 64];

/// Signs through Pawl, and verifies with the committee's public keys.
#[derive(Clone)]
pub struct PawlKeychain {
    client: Client,
    index: NodeIndex,
    members: Arc<[VerifyingKey]>,
}

impl PawlKeychain {
    /// `members[index]` is the key that Pawl holds.
    pub fn new(client: Client, index: NodeIndex, members: Vec<VerifyingKey>) -> Self {
        Self { client, index, members: members.into() }
    }

    fn try_sign(&self, signable: &[u8]) -> Result<Signature, String> {
        let preimage = preimage_of(signable).ok_or("PawlHasher did not make this hash")?;
        let signature = self.client.sign(preimage).map_err(|error| error.to_string())?;
        Signature::try_from(signature)
            .ok()
            .filter(|signature| self.verify(signable, signature, self.index))
            .ok_or_else(|| format!("Pawl's key is not that of member {}", self.index.0))
    }
}

impl Index for PawlKeychain {
    fn index(&self) -> NodeIndex {
        self.index
    }
}

impl Keychain for PawlKeychain {
    type Signature = Signature;

    fn node_count(&self) -> NodeCount {
        self.members.len().into()
    }

    fn sign(&self, signable: &[u8]) -> Signature {
        self.try_sign(signable).unwrap_or_else(|reason| {
            log::error!(target: "pawl", "No signature: {reason}");
            DUD
        })
    }

    fn verify(&self, signable: &[u8], signature: &Signature, index: NodeIndex) -> bool {
        let key = self.members.get(index.0);
        key.is_some_and(|key| key.verify_strict(signable, &signature.into()).is_ok())
    }
}

impl MultiKeychain for PawlKeychain {
    type PartialMultisignature = SignatureSet<Signature>;

    fn bootstrap_multi(&self, signature: &Signature, index: NodeIndex) -> SignatureSet<Signature> {
        SignatureSet::with_size(self.node_count()).add_signature(signature, index)
    }

    fn is_complete(&self, signable: &[u8], set: &SignatureSet<Signature>) -> bool {
        set.iter().count() >= self.node_count().consensus_threshold().0
            && set.iter().all(|(index, signature)| self.verify(signable, signature, index))
    }
}
