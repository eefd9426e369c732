//! Stands between a worker and the servers, so that a test can cut its connections.

use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

pub struct Proxy {
    pub url: String,
    open: watch::Sender<bool>,
}

impl Proxy {
    /// Each connection goes to the next of these loopback ports.
    pub async fn start(ports: Vec<u16>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("nats://{}", listener.local_addr().unwrap());
        let (open, mut changes) = watch::channel(true);
        tokio::spawn(async move {
            let mut connections = JoinSet::new();
            for port in ports.into_iter().cycle() {
                tokio::select! {
                    Ok((client, _)) = listener.accept() => if *changes.borrow() {
                        connections.spawn(relay(client, port));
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

async fn relay(mut client: TcpStream, port: u16) -> std::io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    copy_bidirectional(&mut client, &mut server).await.map(drop)
}
