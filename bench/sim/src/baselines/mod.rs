//! What the papers compare against. No router runs this code.

mod aodv;
mod flooding;
mod ndn;
mod shortest_paths;

pub(crate) use self::aodv::Aodv;
pub(crate) use self::flooding::Flooding;
pub(crate) use self::ndn::Ndn;
pub(crate) use self::shortest_paths::shortest_paths;

fn encode(message: &impl serde::Serialize) -> Vec<u8> {
    postcard::to_stdvec(message).expect("plain data can be encoded")
}

fn name(bytes: &[u8]) -> oche_wire::Name<'_> {
    oche_wire::Name::from_bytes(bytes).expect("simulated links damage nothing")
}
