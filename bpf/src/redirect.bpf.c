// Sorts the frames that arrive on an interface.
//
//   NDN over Ethernet, or a UDP face's datagram --+-- signalling --> the `signals` ring
//                                                 +-- the rest ----> its queue's AF_XDP socket
//   anything else: ARP, ND, SSH, IP fragments ---------------------> the kernel
//
// Signalling has a ring of its own, so that it is not lost when a socket's ring overflows.

#include <asm/byteorder.h>
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#define ETH_P_NDN 0x8624
#define VLAN_ID 0x0fff
#define IP_DONT_FRAGMENT 0x4000
#define NDN_DATA 6
#define NDN_NAME 7
#define NDN_TWO_BYTE_LENGTH 253
// Longer than any signalling frame.
#define MAX_SIGNAL 1524

// Declared here in libbpf's conventions, so that building needs only the kernel's headers.
#define SECTION(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))
#define MAP_ATTRIBUTE(name, value) int(*(name))[value]

static void *(*const map_lookup)(void *map, const void *key) = (void *)BPF_FUNC_map_lookup_elem;
static long (*const redirect_map)(void *map, __u64 key, __u64 fallback) =
    (void *)BPF_FUNC_redirect_map;
static void *(*const ring_reserve)(void *ring, __u64 size, __u64 flags) =
    (void *)BPF_FUNC_ringbuf_reserve;
static void (*const ring_submit)(void *record, __u64 flags) = (void *)BPF_FUNC_ringbuf_submit;
static __u64 (*const frame_length)(struct xdp_md *context) = (void *)BPF_FUNC_xdp_get_buff_len;
static long (*const load_bytes)(struct xdp_md *context, __u32 offset, void *into, __u32 size) =
    (void *)BPF_FUNC_xdp_load_bytes;

// The loader writes and reads these three, byte for byte.
struct flow {
    // IPv4 addresses are mapped into IPv6.
    struct in6_addr remote;
    struct in6_addr local;
    // Zero stands for any.
    __be16 remote_port;
    __be16 local_port;
    // The VLAN's id plus one, or zero without a tag.
    __u32 vlan;
};

struct signal {
    __u32 length;
    __u8 frame[MAX_SIGNAL];
};

struct diversion {
    __u64 is_on;
    __u64 lost;
};

// Receive queue to socket. The loader sets max_entries to the number of queues.
struct {
    MAP_ATTRIBUTE(type, BPF_MAP_TYPE_XSKMAP);
    MAP_ATTRIBUTE(max_entries, 1);
    __u32 *key;
    __u32 *value;
} sockets SECTION(".maps");

struct {
    MAP_ATTRIBUTE(type, BPF_MAP_TYPE_HASH);
    MAP_ATTRIBUTE(max_entries, 512);
    MAP_ATTRIBUTE(key_size, sizeof(struct flow));
    MAP_ATTRIBUTE(value_size, 1);
} flows SECTION(".maps");

struct {
    MAP_ATTRIBUTE(type, BPF_MAP_TYPE_RINGBUF);
    MAP_ATTRIBUTE(max_entries, 1 << 20);
} signals SECTION(".maps");

struct {
    MAP_ATTRIBUTE(type, BPF_MAP_TYPE_ARRAY);
    MAP_ATTRIBUTE(max_entries, 1);
    __u32 *key;
    struct diversion *value;
} diversion SECTION(".maps");

// The payload of an IP packet that is one whole UDP datagram of a face, or else null.
INLINE const __u8 *face_payload(__u32 vlan, const void *packet, const void *end, __be16 type)
{
    struct flow flow = {.vlan = vlan};
    const struct udphdr *udp = 0;

    if (type == __cpu_to_be16(ETH_P_IP)) {
        const struct iphdr *header = packet;
        udp = (const void *)(header + 1);
        if ((const void *)(udp + 1) > end || header->protocol != IPPROTO_UDP ||
            header->ihl != sizeof(*header) / 4 || (header->frag_off & ~__cpu_to_be16(IP_DONT_FRAGMENT))) {
            return 0;
        }
        flow.remote.s6_addr32[2] = flow.local.s6_addr32[2] = __cpu_to_be32(0xffff);
        flow.remote.s6_addr32[3] = header->saddr;
        flow.local.s6_addr32[3] = header->daddr;
    } else if (type == __cpu_to_be16(ETH_P_IPV6)) {
        const struct ipv6hdr *header = packet;
        udp = (const void *)(header + 1);
        if ((const void *)(udp + 1) > end || header->nexthdr != IPPROTO_UDP) {
            return 0;
        }
        flow.remote = header->saddr;
        flow.local = header->daddr;
    } else {
        return 0;
    }
    flow.local_port = udp->dest;
    if (!map_lookup(&flows, &flow)) {
        flow.remote_port = udp->source;
        if (!map_lookup(&flows, &flow)) {
            return 0;
        }
    }
    return (const void *)(udp + 1);
}

// Whether a link packet is bare Data under /localhop/oche.
INLINE int is_signal(const __u8 *packet, const void *end)
{
    const char prefix[] = "\x08\x08localhop\x08\x04oche";
    const int size = sizeof(prefix) - 1;

    if ((const void *)(packet + 2) > end || packet[0] != NDN_DATA ||
        packet[1] > NDN_TWO_BYTE_LENGTH) {
        return 0;
    }
    const __u8 *name = packet + (packet[1] == NDN_TWO_BYTE_LENGTH ? 4 : 2);
    if ((const void *)(name + 2 + size) > end || name[0] != NDN_NAME) {
        return 0;
    }
#pragma unroll
    for (int at = 0; at < size; at++) {
        if (name[2 + at] != (__u8)prefix[at]) {
            return 0;
        }
    }
    return 1;
}

// Copies a frame to the ring of signalling, if the engine reads that. Returns whether it does.
INLINE int divert(struct xdp_md *context)
{
    const __u32 only = 0;
    struct diversion *state = map_lookup(&diversion, &only);
    __u64 length = frame_length(context);

    if (!state || !state->is_on || length > MAX_SIGNAL) {
        return 0;
    }
    struct signal *signal = ring_reserve(&signals, sizeof(*signal), 0);
    if (!signal) {
        __sync_fetch_and_add(&state->lost, 1);
        return 1;
    }
    // The verifier must see both bounds on the very register that is passed.
    asm volatile("" : "+r"(length));
    signal->length = 0;
    if (length >= ETH_HLEN && length <= MAX_SIGNAL &&
        load_bytes(context, 0, signal->frame, length) == 0) {
        signal->length = length;
    }
    ring_submit(signal, 0);
    return 1;
}

// Without "frags", drivers refuse a program on an interface with a jumbo MTU.
SECTION("xdp.frags")
int oche_redirect(struct xdp_md *context)
{
    const struct ethhdr *header = (void *)(long)context->data;
    const void *end = (void *)(long)context->data_end;
    const __be16 *tag = (const void *)(header + 1);
    const __u8 *packet = (const void *)tag;

    if ((const void *)(tag + 2) > end) {
        return XDP_PASS;
    }
    __be16 type = header->h_proto;
    __u32 vlan = 0;
    if (type == __cpu_to_be16(ETH_P_8021Q)) {
        vlan = (__be16_to_cpu(tag[0]) & VLAN_ID) + 1;
        type = tag[1];
        packet = (const void *)(tag + 2);
    }
    if (type != __cpu_to_be16(ETH_P_NDN)) {
        packet = face_payload(vlan, packet, end, type);
        if (!packet) {
            return XDP_PASS;
        }
    }
    if (is_signal(packet, end) && divert(context)) {
        return XDP_DROP;
    }
    return (int)redirect_map(&sockets, context->rx_queue_index, XDP_DROP);
}

char program_license[] SECTION("license") = "MIT OR Apache-2.0";
