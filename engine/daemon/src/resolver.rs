//! The thread that looks up the names of faces' far ends, which can take seconds.
//!
//! A name is looked up again for as long as its face does not work. One that works is left alone.

use std::net::SocketAddr;
use std::thread;

use ahash::HashMap;
use oche_formats::config::{Named, Uri};
use oche_forward::Millis;
use oche_wire::FaceId;

use crate::face::FaceIo;
use crate::shared::Router;
use crate::shared::inbox::Errand;

/// As often as a face connects again.
const PERIOD: Millis = 2000;

/// A face's name, when that was last thought about, and the bytes that had come in and gone out.
type Seen = (Named, Millis, [u64; 2]);

pub(crate) fn run(router: &Router) -> ! {
    let mut seen = HashMap::<FaceId, Seen>::default();
    loop {
        let (faces, now) = (router.wiring.load().configured.clone(), router.now());
        let named = || faces.iter().filter_map(|io| Some((io, io.named.as_ref()?)));
        seen.retain(|&id, (old, ..)| named().any(|(io, name)| io.face.id == id && name == old));
        thread::scope(|scope| {
            for (io, name) in named() {
                let before = seen.get(&io.face.id).map(|&(_, then, bytes)| (then, bytes));
                if before.is_some_and(|(then, _)| now < then + PERIOD) {
                    continue;
                }
                let mut traffic = Default::default();
                io.add_traffic(&mut traffic, router.workers.len());
                let bytes @ [received, sent] = traffic.map(|each| each.bytes);
                seen.insert(io.face.id, (name.clone(), now, bytes));
                // Over UDP, to another kind of forwarder, only silence says that it has moved.
                let is_unanswered =
                    before.is_some_and(|(_, old)| received == old[0] && sent != old[1]);
                if !io.face.is_up() || (is_unanswered && !name.is_tcp && io.peering.is_none()) {
                    let _ =
                        thread::Builder::new().spawn_scoped(scope, || look_up(router, io, name));
                }
            }
        });
        let is_new = |io: &FaceIo| io.named.as_ref() != seen.get(&io.face.id).map(|it| &it.0);
        let has_work = || router.wiring.load().configured.iter().any(|io| is_new(io));
        let due = seen.values().map(|(_, then, _)| (then + PERIOD).saturating_sub(router.now()));
        router.resolver.sleep(has_work, [], due.min());
    }
}

fn look_up(router: &Router, io: &FaceIo, name: &Named) {
    let remote = io.origin.as_ref().and_then(|(face, _)| face.remote.as_ref());
    let present = remote.and_then(Uri::socket_address);
    match name.resolve().map(|all| choose(&all, present, name.is_tcp)) {
        Ok(Some(address)) => router.host.tell(Errand::Resolved(name.clone(), address)),
        // An address that once worked is better than none.
        Err(error) if present.is_none() => {
            let fault = format!("its name has no address: {error}");
            if std::mem::replace(&mut io.details.lock().fault, fault.clone()) != fault {
                log::warn!("face {} is down: {fault}", io.name);
            }
        }
        Ok(None) | Err(_) => {}
    }
}

/// Another address to try, if there is one. TCP tries each in turn. UDP keeps its address while the
/// name has it, because the two ends could otherwise chase each other.
fn choose(all: &[SocketAddr], present: Option<SocketAddr>, is_tcp: bool) -> Option<SocketAddr> {
    let place = all.iter().position(|&address| Some(address) == present);
    let next = place.map_or(0, |place| (place + usize::from(is_tcp)) % all.len());
    all.get(next).copied().filter(|&address| Some(address) != present)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tcp_tries_each_address_and_udp_moves_only_when_its_own_is_gone() {
        let [a, b, c] = [1, 2, 3].map(|host| SocketAddr::from(([192, 0, 2, host], 6363)));
        let moves =
            |is_tcp| [None, Some(a), Some(b), Some(c)].map(|it| choose(&[a, b], it, is_tcp));
        assert_eq!(moves(true), [Some(a), Some(b), Some(a), Some(a)]);
        assert_eq!(moves(false), [Some(a), None, None, Some(a)]);
    }
}
