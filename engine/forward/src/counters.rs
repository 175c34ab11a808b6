//! Counters, and every reason for which the engine drops a packet.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A number that one thread writes and any thread reads. With one writer, an update needs no
/// locked instruction.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// Adds to it. Only the owning thread may.
    #[inline]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    /// Replaces it. Only the owning thread may.
    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    /// Reads it.
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

macro_rules! reasons {
    ($($variant:ident $name:literal $meaning:literal)*) => {
        /// Why a packet was dropped.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum DropReason {
            $(#[doc = $meaning] $variant,)*
        }

        impl DropReason {
            /// All of them.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The counter's name. Programs rely on these, so they never change.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// What it means, in a sentence.
            pub fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)* }
            }
        }
    };
}

reasons! {
    Malformed "malformed" "The bytes were not a valid NDN or NDNLPv2 packet."
    TooLarge "too_large" "The packet was over 8,800 bytes."
    BadFragment "bad_fragment" "The fragment repeated another, or disagreed with it."
    Incomplete "incomplete" "The packet's other fragments did not come in time, or too many packets were waiting for theirs."
    OverMtu "over_mtu" "The outgoing link's MTU was too small, even for fragments."
    NoRoute "no_route" "No usable route matched the Interest. A Nack was sent, unless its strategy sends none."
    Loop "loop" "No next hop was nearer than the Interest's distance. A Nack was sent."
    HopLimit "hop_limit" "The Interest's HopLimit ran out."
    OutOfScope "out_of_scope" "A /localhost packet came from another host."
    DuplicateNonce "duplicate_nonce" "The Interest had been here before, by its Nonce. A Nack was sent."
    RetransmittedTooSoon "retransmitted_too_soon" "The Interest repeated one that had only just been forwarded."
    PendingLimit "pending_limit" "The face had too many pending Interests. A Nack was sent."
    Evicted "evicted" "The Interest was among the oldest of the heaviest user of a full table, and made room for another. A Nack was sent."
    LabelLimit "label_limit" "The face had too many labels. A Nack was sent."
    GroupLimit "group_limit" "The face had too many multicast groups or counters, or the group too many members. A Nack was sent."
    OffTree "off_tree" "The multicast Interest did not come along an edge of its prefix's tree."
    UnsolicitedData "unsolicited_data" "No pending Interest asked for the Data."
    UnsolicitedNack "unsolicited_nack" "The Nack answered no pending Interest."
    MultiAccessNack "multi_access_nack" "The Nack came on a multi-access face, where one peer cannot speak for the others."
    UnknownLabel "unknown_label" "The reply's label had expired, or was not given to that neighbour."
    OutsideInterval "outside_interval" "The Interest's identifier was not from this router's interval."
    Unlabelled "unlabelled" "A packet on an oche face had no label. Is the peer an ndn one?"
    WrongPlane "wrong_plane" "The packet belonged to another forwarding plane or format version."
    OtherAddress "other_address" "The frame was for another host, or not from this face's peer."
    NotNeighbor "not_neighbor" "The sender had not completed an exchange of hellos."
    HelloRefused "hello_refused" "A hello was stale, bore this router's name, or came from a second neighbour."
    WrongKey "wrong_key" "The signalling packet was not signed with a key that this router has."
    Replayed "replayed" "The signalling packet had been seen before, or was made for another link or an earlier start."
    BadChecksum "bad_checksum" "The IP or UDP checksum was wrong."
    Unresolved "unresolved" "The kernel had no route to the face's peer, or no Ethernet address for its next hop."
    FaceLimit "face_limit" "The packet or connection would have opened one face too many."
    FaceClosed "face_closed" "The packet's face had closed."
    ReceiveQueueFull "receive_queue_full" "Frames arrived faster than a worker took them from the kernel."
    NoReceiveBuffer "no_receive_buffer" "The kernel had no free buffer for a frame, or none large enough."
    NoSocket "no_socket" "The frame came on a queue, or through a lower device, that had no AF_XDP socket yet."
    InterfaceMissed "interface_missed" "The NIC had no room for a frame, which may have been the host's."
    InterfaceDropped "interface_dropped" "The driver or the kernel dropped a frame that no face had taken, such as one of a protocol that nothing here speaks."
    InterfaceErrors "interface_errors" "The NIC found a frame damaged, or longer than its MTU."
    SendQueueFull "send_queue_full" "The outgoing link was down or could not keep up."
    WorkerQueueFull "worker_queue_full" "Another thread of the engine could not keep up."
    AppNotReading "app_not_reading" "The application did not read its socket."
    OutOfBuffers "out_of_buffers" "The engine had no free buffer for a copy."
    CommandLimit "command_limit" "The face sent too many Interests under /localhop/nfd. A Nack was sent."
    LocalFieldsOff "local_fields_off" "The Interest had a NextHopFaceId, and its face did not have local fields on."
    LinkDuplicate "link_duplicate" "A peer with link reliability sent the packet again, and it had already come."
    Unacknowledged "unacknowledged" "A face with link reliability sent the packet four times, and got no Ack."
    HandshakeRefused "handshake_refused" "A caller at a WebSocket listener made no sound request in time, came from an origin that is not listed, or found no face to spare."
    ControlUnavailable "control_unavailable" "The packet was for the control process, which was absent or behind."
}

/// One thread's drop counters.
#[derive(Debug)]
pub struct Drops([Counter; DropReason::ALL.len()]);

impl Default for Drops {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Counter::default()))
    }
}

impl Drops {
    /// Counts packets.
    #[inline]
    pub fn add(&self, reason: DropReason, packets: u64) {
        self.0[reason as usize].add(packets);
    }

    /// Counts one packet.
    #[inline]
    pub fn count(&self, reason: DropReason) {
        self.add(reason, 1);
    }

    /// The count so far.
    pub fn get(&self, reason: DropReason) -> u64 {
        self.0[reason as usize].get()
    }
}
