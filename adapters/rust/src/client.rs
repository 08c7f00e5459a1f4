//! A blocking client of Pawl's `Sign` method. It has a thread of its own, so it works inside any async runtime.

use std::{
    fmt,
    path::{Path, PathBuf},
    sync::mpsc,
    time::{Duration, Instant},
};
use tokio::{sync::mpsc as queue, time};
use tonic::{
    Code, Request, Status,
    client::Grpc,
    transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity},
};
use tonic_prost::ProstCodec;

const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(100);
const MAX_PREIMAGE_BYTES: usize = 8 << 20;

#[derive(Clone, Debug)]
pub struct Settings {
    /// HOST:PORT. Pawl's certificate must name the host.
    pub address: String,
    pub chain_id: String,
    /// PEM files, from `pawl init` or `pawl cert issue`.
    pub ca: PathBuf,
    pub cert: PathBuf,
    pub key: PathBuf,
    /// How long to go on asking through an outage.
    pub give_up_after: Duration,
}

#[derive(Debug)]
pub enum Error {
    /// The settings cannot be used.
    Setup(String),
    /// Asking again would not help. The text starts with Pawl's code, as in "conflict: ".
    Refused(String),
    /// Pawl could not be reached, or could not sign, for all of `give_up_after`.
    Outage(String),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Setup(reason) => write!(f, "cannot set up the client of Pawl: {reason}"),
            Self::Refused(reason) => write!(f, "Pawl refused: {reason}"),
            Self::Outage(reason) => write!(f, "Pawl is unavailable: {reason}"),
        }
    }
}

impl std::error::Error for Error {}

#[derive(Clone, PartialEq, prost::Message)]
struct SignRequest {
    #[prost(string, tag = "1")]
    chain_id: String,
    #[prost(bytes = "vec", tag = "2")]
    preimage: Vec<u8>,
}

#[derive(Clone, PartialEq, prost::Message)]
struct SignResponse {
    #[prost(bytes = "vec", tag = "1")]
    signature: Vec<u8>,
}

type Job = (Vec<u8>, mpsc::Sender<Result<Vec<u8>, Error>>);

/// Clones share one connection, which ends with the last of them.
#[derive(Clone)]
pub struct Client(queue::UnboundedSender<Job>);

impl Client {
    /// Pawl need not be up yet.
    pub fn new(settings: Settings) -> Result<Self, Error> {
        let endpoint = endpoint_of(&settings).map_err(|error| Error::Setup(with_causes(&*error)))?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| Error::Setup(error.to_string()))?;
        let (sender, mut jobs) = queue::unbounded_channel::<Job>();
        std::thread::spawn(move || {
            runtime.block_on(async {
                let channel = endpoint.connect_lazy();
                while let Some((preimage, reply)) = jobs.recv().await {
                    let request = SignRequest { chain_id: settings.chain_id.clone(), preimage };
                    let channel = channel.clone();
                    tokio::spawn(async move { reply.send(insist(channel, request, settings.give_up_after).await) });
                }
            })
        });
        Ok(Self(sender))
    }

    /// Blocks until Pawl has signed or refused. Through an outage it sends the same bytes again, which is always safe.
    pub fn sign(&self, preimage: Vec<u8>) -> Result<Vec<u8>, Error> {
        if preimage.len() > MAX_PREIMAGE_BYTES {
            return Err(Error::Refused(format!("invalid: a preimage has at most {MAX_PREIMAGE_BYTES} bytes")));
        }
        let (reply, result) = mpsc::channel();
        let answer = self.0.send((preimage, reply)).ok().and_then(|()| result.recv().ok());
        answer.unwrap_or_else(|| Err(Error::Outage("the client's thread has ended".into())))
    }
}

fn endpoint_of(settings: &Settings) -> Result<Endpoint, Box<dyn std::error::Error>> {
    let read = |path: &Path| std::fs::read(path).map_err(|error| format!("{}: {error}", path.display()));
    let tls = ClientTlsConfig::new()
        .ca_certificate(Certificate::from_pem(read(&settings.ca)?))
        .identity(Identity::from_pem(read(&settings.cert)?, read(&settings.key)?));
    let endpoint = Endpoint::from_shared(format!("https://{}", settings.address))?.tls_config(tls)?;
    // Pings find a connection whose other end has vanished, while a call waits on it.
    Ok(endpoint.connect_timeout(ATTEMPT_TIMEOUT).http2_keep_alive_interval(2 * ATTEMPT_TIMEOUT))
}

async fn insist(channel: Channel, request: SignRequest, give_up_after: Duration) -> Result<Vec<u8>, Error> {
    let start = Instant::now();
    let mut has_warned = false;
    loop {
        let status = match time::timeout(ATTEMPT_TIMEOUT, ask(channel.clone(), request.clone())).await {
            Ok(Ok(signature)) => return Ok(signature),
            Ok(Err(status)) => status,
            Err(_) => Status::deadline_exceeded("no answer in time"),
        };
        if is_final(status.code()) {
            return Err(Error::Refused(status.message().into()));
        }
        if start.elapsed() >= give_up_after {
            return Err(Error::Outage(with_causes(&status)));
        }
        if !std::mem::replace(&mut has_warned, true) {
            log::warn!(target: "pawl", "Asking again until Pawl answers: {}", with_causes(&status));
        }
        time::sleep(PAUSE).await;
    }
}

fn is_final(code: Code) -> bool {
    use Code::*;
    matches!(code, InvalidArgument | FailedPrecondition | PermissionDenied | Unauthenticated | Unimplemented)
}

async fn ask(channel: Channel, request: SignRequest) -> Result<Vec<u8>, Status> {
    let mut grpc = Grpc::new(channel);
    grpc.ready().await.map_err(|error| Status::unavailable(with_causes(&error)))?;
    let path = "/pawl.v1.Signer/Sign".parse().expect("a valid path");
    let codec = ProstCodec::<SignRequest, SignResponse>::default();
    Ok(grpc.unary(Request::new(request), path, codec).await?.into_inner().signature)
}

/// The outermost error is often no more than "transport error".
fn with_causes(error: &dyn std::error::Error) -> String {
    match error.source() {
        Some(cause) => format!("{error}: {}", with_causes(cause)),
        None => error.to_string(),
    }
}
