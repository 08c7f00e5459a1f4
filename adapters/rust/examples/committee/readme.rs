use aleph_bft::NodeIndex;
use pawl_alephbft::{Client, Error, PawlKeychain, Settings, VerifyingKey};
use std::{path::Path, time::Duration};

pub fn keychain(address: &str, tls: &Path, me: NodeIndex, members: Vec<VerifyingKey>) -> Result<PawlKeychain, Error> {
    let client = Client::new(Settings {
        address: address.into(),
        chain_id: "my-network".into(),
        ca: tls.join("ca.crt"),
        cert: tls.join("client.crt"),
        key: tls.join("client.key"),
        give_up_after: Duration::from_secs(600),
    })?;
    Ok(PawlKeychain::new(client, me, members))
}
