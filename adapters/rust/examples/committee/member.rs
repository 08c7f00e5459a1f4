//! One running member of the real library.

use crate::{keys::Keys, network::Network};
use aleph_bft::{LocalIO, NodeCount, Terminator, create_config, default_delay_config, run_session};
use aleph_bft_mock::{FinalizationHandler, Loader, Saver, Spawner};
use futures::channel::{mpsc::UnboundedReceiver, oneshot};
use parking_lot::Mutex;
use std::{ops::Range, sync::Arc, time::Duration};
use tokio::{sync::Barrier, task::JoinHandle};

/// What a member puts in its units. When the items run out, it makes no more units.
pub struct Items {
    pub range: Range<u32>,
    /// Twins wait for each other here, or the slower would hear of the other's unit and stop by itself.
    pub start_with: Option<Arc<Barrier>>,
}

#[async_trait::async_trait]
impl aleph_bft::DataProvider for Items {
    type Output = u32;

    async fn get_data(&mut self) -> Option<u32> {
        if let Some(barrier) = self.start_with.take() {
            barrier.wait().await;
        }
        match self.range.next() {
            None => std::future::pending().await,
            item => item,
        }
    }
}

pub struct Member {
    pub finalized: UnboundedReceiver<u32>,
    backup: Arc<Mutex<Vec<u8>>>,
    exit: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl Member {
    pub fn start(session: u64, keys: Keys, network: Network, items: Items, backup: Vec<u8>) -> Self {
        let mut delays = default_delay_config();
        delays.unit_creation_delay = Arc::new(|_| Duration::from_millis(50));
        delays.unit_rebroadcast_interval_min = Duration::from_millis(1000);
        delays.unit_rebroadcast_interval_max = Duration::from_millis(1500);
        let config = create_config(NodeCount(4), keys.index, session, 5000, delays, Duration::ZERO).unwrap();
        let (handler, finalized) = FinalizationHandler::new();
        let loader = Loader::new(backup.clone());
        let backup = Arc::new(Mutex::new(backup));
        let io = LocalIO::new(items, handler, Saver::from(backup.clone()), loader);
        let (exit, exit_signal) = oneshot::channel();
        let terminator = Terminator::create_root(exit_signal, "member");
        let task = tokio::spawn(run_session(config, io, network, keys, Spawner::new(), terminator));
        Self { finalized, backup, exit, task }
    }

    /// Gives its backup.
    pub async fn stop(self) -> Vec<u8> {
        self.exit.send(()).unwrap();
        self.task.await.unwrap();
        self.backup.lock().clone()
    }
}
