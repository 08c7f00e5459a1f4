//! A committee of four on the real AlephBFT, in one process. Pawl's tests run it.
//!
//!     committee (sessions | twins) ADDRESS TLS_FOLDER [PUBLIC_KEY]
//!
//! Member 0 signs through the Pawl at ADDRESS. Without its PUBLIC_KEY, in hex, it has a local key and asks nobody.

mod keys;
mod member;
mod network;
mod readme;

use aleph_bft::NodeIndex;
use futures::StreamExt;
use keys::{FIRST_UNITS, Keys, local_key};
use member::{Items, Member};
use network::{Network, Wires};
use parking_lot::Mutex;
use pawl_alephbft::VerifyingKey;
use std::{ops::Range, path::Path, sync::Arc, sync::atomic::Ordering, time::Duration};
use tokio::sync::Barrier;

struct Session<'a> {
    id: u64,
    keys: &'a [Keys],
    wires: Arc<Mutex<Wires>>,
}

impl Session<'_> {
    fn start(&self, index: usize, items: Items, backup: Vec<u8>) -> Member {
        let network = Network::join(&self.wires, NodeIndex(index));
        Member::start(self.id, self.keys[index].clone(), network, items, backup)
    }
}

/// Each member's items are numbered from 10,000 times its index.
fn items(index: usize, range: Range<u32>) -> Items {
    let base = 10_000 * index as u32;
    Items { range: base + range.start..base + range.end, start_with: None }
}

async fn finalize(member: &mut Member, count: usize) -> Vec<u32> {
    member.finalized.by_ref().take(count).collect().await
}

/// One member restarts from its backup. Member 3 makes two units and no more, so each of the others is needed.
async fn with_restart(id: u64, keys: &[Keys], restarted: usize) {
    let session = Session { id, keys, wires: Arc::default() };
    let count = |index| match index {
        3 => 2,
        _ if index == restarted => 8,
        _ => 5000,
    };
    let mut members: Vec<_> = (0..4).map(|index| session.start(index, items(index, 0..count(index)), vec![])).collect();

    // A unit is sent only once it is in the backup.
    let last_item = items(restarted, 7..8).range.start;
    while !session.wires.lock().data_seen.contains(&last_item) {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    let backup = members.remove(restarted).stop().await;
    members.push(session.start(restarted, items(restarted, 8..5000), backup));

    let mut orders = vec![];
    for member in &mut members {
        orders.push(finalize(member, 50).await);
    }
    println!(r#"{{"session":{id},"orders":{orders:?},"fork_alerts":{}}}"#, session.wires.lock().fork_alerts);
    for member in members {
        member.stop().await;
    }
}

/// Member 0 runs twice, with different items.
async fn twins(keys: &[Keys]) {
    let session = Session { id: 7, keys, wires: Arc::default() };
    let mut others: Vec<_> = (1..4).map(|index| session.start(index, items(index, 0..5000), vec![])).collect();
    let barrier = Arc::new(Barrier::new(2));
    let _twins =
        [0..4, 5000..5004].map(|range| session.start(0, Items { range, start_with: Some(barrier.clone()) }, vec![]));
    // Only what is finalised after both twins have asked counts, so an alert has time to show.
    while FIRST_UNITS.load(Ordering::SeqCst) < 2 {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    while others[0].finalized.try_recv().is_ok() {}
    let order = finalize(&mut others[0], 60).await;
    println!(r#"{{"session":7,"orders":[{order:?}],"fork_alerts":{}}}"#, session.wires.lock().fork_alerts);
}

// More threads than sessions, since a call to Pawl blocks one.
#[tokio::main(worker_threads = 4)]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [mode, address, tls, in_pawl @ ..] = &args[..] else {
        return Err("usage: committee (sessions | twins) ADDRESS TLS_FOLDER [PUBLIC_KEY]".into());
    };
    let mut members: Vec<_> = (0..4).map(|index| local_key(index).verifying_key()).collect();
    if let [key] = in_pawl {
        members[0] = VerifyingKey::try_from(&hex::decode(key)?[..])?;
    }
    let pawl = readme::keychain(address, Path::new(tls), NodeIndex(0), members)?;
    let local = |index| (index > 0 || in_pawl.is_empty()).then(|| local_key(index));
    let keys: Vec<_> =
        (0..4).map(|index| Keys { index: index.into(), pawl: pawl.clone(), local: local(index) }).collect();

    if mode == "twins" {
        twins(&keys).await;
    } else {
        tokio::join!(with_restart(0, &keys, 1), with_restart(1, &keys, 0));
    }
    std::process::exit(0)
}
