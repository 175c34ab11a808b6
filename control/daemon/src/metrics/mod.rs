//! Serving Prometheus metrics over HTTP. A scrape runs on threads of its own.

mod page;

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use oche_formats::RunDir;
use oche_formats::config::Config;

use crate::{Error, failed};

/// How many scrapes are served at once.
const THREADS: usize = 4;
/// How long a scraper has for its request, and for each part of the answer.
const PATIENCE: Duration = Duration::from_secs(2);
const LONGEST_REQUEST: usize = 8192;
const RETRY: Duration = Duration::from_secs(1);

/// When the engine last switched to one of this control's snapshots.
#[derive(Clone, Default)]
pub(crate) struct LastSwitch(Arc<Mutex<Option<Instant>>>);

impl LastSwitch {
    pub fn note(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
    }

    fn age(&self) -> Option<Duration> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).map(|at| at.elapsed())
    }
}

/// Checks that the address for metrics, if there is one, can be listened at.
pub fn check_metrics(config: &Config) -> Result<(), Error> {
    config.metrics.map(listen).transpose().map(drop)
}

fn listen(address: SocketAddr) -> Result<TcpListener, Error> {
    TcpListener::bind(address).map_err(failed(format!("listen at {address} (`metrics.listen`)")))
}

/// An address that cannot be had is tried again, because routing matters more than metrics.
pub(crate) fn serve(address: SocketAddr, router: RunDir, last_switch: LastSwitch) {
    thread::spawn(move || {
        let listener = loop {
            match listen(address) {
                Ok(listener) => break listener,
                Err(error) => log::error!("{error}"),
            }
            thread::sleep(10 * RETRY);
        };
        let accept = || {
            for stream in listener.incoming() {
                match stream {
                    Ok(stream) => _ = answer(stream, &router, &last_switch),
                    Err(_) => thread::sleep(RETRY),
                }
            }
        };
        thread::scope(|scope| (0..THREADS).for_each(|_| _ = scope.spawn(accept)));
    });
}

fn answer(mut stream: TcpStream, router: &RunDir, last_switch: &LastSwitch) -> io::Result<()> {
    let (status, body) = match read_request(&mut stream)? {
        Some((method, _)) if method != "GET" => ("405 Method Not Allowed", "use GET\n".into()),
        Some((_, target)) if target.split('?').next() == Some("/metrics") => {
            match page::read(router, last_switch.age()) {
                Ok(page) => ("200 OK", page),
                Err(error) => ("503 Service Unavailable", format!("{error}\n")),
            }
        }
        Some(_) => ("404 Not Found", "the metrics are at /metrics\n".into()),
        None => ("400 Bad Request", "that is not an HTTP request of at most 8 KiB\n".into()),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET\r\nConnection: close\r\n\r\n{body}",
        body.len()
    );
    stream.set_write_timeout(Some(PATIENCE))?;
    stream.write_all(response.as_bytes())
}

/// The method and target, unless the request is bad.
fn read_request(stream: &mut TcpStream) -> io::Result<Option<(String, String)>> {
    let (mut bytes, mut length) = ([0; LONGEST_REQUEST], 0);
    let deadline = Instant::now() + PATIENCE;
    loop {
        // With no time left this fails, as it should.
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        match stream.read(&mut bytes[length..])? {
            0 => return Ok(None),
            count => length += count,
        }
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&bytes[..length]) {
            Ok(httparse::Status::Partial) => {}
            Ok(_) => return Ok(request.method.map(Into::into).zip(request.path.map(Into::into))),
            Err(_) => return Ok(None),
        }
    }
}
