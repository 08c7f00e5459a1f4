//! An AlephBFT keychain whose key is in Pawl. README.md shows its use.

mod client;
mod hasher;
mod keychain;

pub use client::{Client, Error, Settings};
pub use ed25519_dalek::VerifyingKey;
pub use hasher::{PawlHasher, preimage_of};
pub use keychain::{PawlKeychain, Signature};
