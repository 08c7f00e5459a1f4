//! One session's network, in memory. Messages travel encoded, as on a real one, and two members may have one index.

use aleph_bft::{NetworkData, NodeIndex, Recipient, SignatureSet};
use parity_scale_codec::{Decode, Encode};
use parking_lot::Mutex;
use pawl_alephbft::{PawlHasher, Signature};
use std::{collections::HashSet, sync::Arc};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

type Message = NetworkData<PawlHasher, u32, Signature, SignatureSet<Signature>>;

/// The variants Alert and ForkAlert, whose types are private.
const FORK_ALERT: [u8; 2] = [1, 0];

#[derive(Default)]
pub struct Wires {
    inboxes: Vec<(NodeIndex, UnboundedSender<Vec<u8>>)>,
    pub data_seen: HashSet<u32>,
    pub fork_alerts: usize,
}

pub struct Network {
    index: NodeIndex,
    wires: Arc<Mutex<Wires>>,
    inbox: UnboundedReceiver<Vec<u8>>,
}

impl Network {
    pub fn join(wires: &Arc<Mutex<Wires>>, index: NodeIndex) -> Self {
        let (sender, inbox) = unbounded_channel();
        wires.lock().inboxes.push((index, sender));
        Self { index, wires: wires.clone(), inbox }
    }
}

#[async_trait::async_trait]
impl aleph_bft::Network<Message> for Network {
    fn send(&self, message: Message, recipient: Recipient) {
        let bytes = message.encode();
        let mut wires = self.wires.lock();
        wires.data_seen.extend(message.included_data());
        wires.fork_alerts += usize::from(bytes.starts_with(&FORK_ALERT));
        for (index, inbox) in &wires.inboxes {
            if *index != self.index && (recipient == Recipient::Everyone || recipient == Recipient::Node(*index)) {
                // A member that has stopped takes no more.
                inbox.send(bytes.clone()).ok();
            }
        }
    }

    async fn next_event(&mut self) -> Option<Message> {
        Message::decode(&mut &self.inbox.recv().await?[..]).ok()
    }
}
