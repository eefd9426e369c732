//! Stands between a worker and the servers, so that a test can cut its connections or spoil its frames.

use std::io;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, copy};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

pub struct Proxy {
    pub url: String,
    open: watch::Sender<bool>,
}

impl Proxy {
    /// Each connection goes to the next of these loopback ports. Of the frames on their way to the worker,
    /// `spoilt_percent` are lost, as many repeated, and as many delivered late.
    pub async fn start(ports: Vec<u16>, spoilt_percent: u32) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("nats://{}", listener.local_addr().unwrap());
        let (open, mut changes) = watch::channel(true);
        tokio::spawn(async move {
            let mut connections = JoinSet::new();
            for port in ports.into_iter().cycle() {
                tokio::select! {
                    Ok((client, _)) = listener.accept() => if *changes.borrow() {
                        connections.spawn(relay(client, port, spoilt_percent));
                    },
                    changed = changes.changed() => match changed {
                        Ok(()) => connections.shutdown().await,
                        Err(_) => return,
                    },
                }
            }
        });
        Self { url, open }
    }

    /// Drops every connection, with whatever is on its way, and says whether new ones may be made.
    pub fn cut(&self, reopen: bool) {
        self.open.send_replace(reopen);
    }
}

async fn relay(mut client: TcpStream, port: u16, spoilt_percent: u32) -> io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.split(), server.split());
    let deliver = async {
        match spoilt_percent {
            0 => copy(&mut from_server, &mut to_client).await.map(drop),
            _ => spoil(from_server, to_client, spoilt_percent).await,
        }
    };
    tokio::select! {
        outcome = copy(&mut from_client, &mut to_server) => outcome.map(drop),
        outcome = deliver => outcome,
    }
}

async fn spoil(from_server: ReadHalf<'_>, mut to_client: WriteHalf<'_>, percent: u32) -> io::Result<()> {
    let (mut input, mut late) = (BufReader::new(from_server), Vec::new());
    loop {
        let mut line = String::new();
        if input.read_line(&mut line).await? == 0 {
            return Ok(());
        }
        let (words, mut bytes): (Vec<_>, _) = (line.split_whitespace().collect(), line.clone().into_bytes());
        if let ["MSG" | "HMSG", .., size] = words[..] {
            (&mut input).take(size.parse::<u64>().unwrap() + 2).read_to_end(&mut bytes).await?;
        }
        if line.contains(".edge.") || line.contains(".peer.") {
            match rand::random_range(0..100) / percent {
                0 => bytes.clear(),
                1 => bytes = bytes.repeat(2),
                2 => std::mem::swap(&mut bytes, &mut late),
                _ => {}
            }
        }
        to_client.write_all(&bytes).await?;
    }
}
