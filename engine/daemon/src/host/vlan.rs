//! Making sure that XDP can tell an interface's VLANs apart.

use oche_formats::config::Face;

use crate::Error;
use oche_port::xdp::{Interface, Outlook};

/// A bond or a bridge never sees a tag, because the kernel takes it off in the device below. So a
/// face with `vlan` there moves to the kernel's interface for that VLAN.
pub(crate) fn lift(faces: &mut [Face]) {
    for face in faces {
        let Some(Ok(interface)) = face.interface.as_deref().map(Interface::find) else { continue };
        if !interface.is_stacked {
            continue;
        }
        let (name, word, mut vlans) =
            (&interface.name, interface.quoted(), interface.vlans().into_iter());
        match face.vlan {
            Some(id) => match vlans.find(|(other, _)| *other == id) {
                Some((_, upper)) => (face.interface, face.vlan) = (Some(upper), None),
                None => log::warn!(
                    "face {} cannot receive, because {name} hides VLAN tags; run `ip link add \
                     link {word} name vlan{id} up type vlan id {id}`, and reload",
                    face.name
                ),
            },
            None if is_ethernet(face) && vlans.next().is_some() => log::warn!(
                "{name} hides VLAN tags, so face {} may also take NDN frames of its VLANs; give \
                 the face a VLAN too, or use UDP",
                face.name
            ),
            None => {}
        }
    }
}

/// Has a NIC leave tags on if these faces need that. An Ethernet face with no VLAN does too, or it
/// would take the NDN frames of every VLAN. This can reset the NIC.
pub(crate) fn keep_tags(faces: &[Face], interface: &Interface) -> Result<(), Error> {
    let name = &interface.name;
    let faces = Vec::from_iter(faces.iter().filter(|face| face.interface.as_ref() == Some(name)));
    let ids = Vec::from_iter(faces.iter().filter_map(|face| face.vlan));
    if interface.is_stacked || ids.is_empty() && !faces.iter().copied().any(is_ethernet) {
        return Ok(());
    }
    match interface.keep_vlan_tags() {
        Ok(true) => {
            log::info!("turned off VLAN receive offload on {name}, which hides tags from XDP")
        }
        Err(error) if !ids.is_empty() => return Err(error.into()),
        Ok(false) | Err(_) => {}
    }
    if !ids.is_empty() && Outlook::of(interface)?.features.iter().any(|on| on == "rx-vlan-filter") {
        let (word, known) = (interface.quoted(), interface.vlans());
        for id in ids.iter().filter(|&id| known.iter().all(|(other, _)| other != id)) {
            log::warn!(
                "{name} may filter VLAN {id} out; run `ip link add link {word} name vlan{id} up \
                 type vlan id {id}`"
            );
        }
    }
    Ok(())
}

fn is_ethernet(face: &Face) -> bool {
    face.udp_local().is_none()
}
