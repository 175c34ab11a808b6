// Sorts the frames that arrive on an interface.
//
//   a face's NDN frame or UDP datagram --+-- signalling --> the `signals` ring
//                                        +-- too large ---> the `jumbos` ring
//                                        +-- the rest ----> its queue's AF_XDP socket
//   anything else: ARP, SSH, IP fragments, others' NDN ---> the kernel
//
// Signalling has a ring of its own, so that it is not lost when a socket's ring overflows. The other
// ring is for kernels before 6.6, whose sockets take no frame that is larger than one buffer.
//
// The verifier follows a bound that a branch sets only in the register that was tested, and clang
// is free to test a copy. So no variable size or offset here is bounded by a branch.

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
#define NDN_LP_PACKET 100
#define NDN_TWO_BYTE_LENGTH 253
#define SIGNALLING "\x08\x08localhop\x08\x04oche"
// A PitToken of six bytes, and what follows it.
#define LABEL_HEADER "\x62\x06"
#define TAG_AT 8
#define TAG_TYPE "\xfd\x03\xbc"
// Powers of two: longer than any signalling frame, any frame, and all the headers that are read.
#define MAX_SIGNAL 2048
#define MAX_JUMBO 16384
#define MAX_HEADERS 128

// Declared here in libbpf's conventions, so that building needs only the kernel's headers.
#define SECTION(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))
#define MAP_ATTRIBUTE(name, value) int(*(name))[value]
// Makes clang forget what it knows of a variable.
#define OPAQUE(variable) asm volatile("" : "+r"(variable))

static void *(*const map_lookup)(void *map, const void *key) = (void *)BPF_FUNC_map_lookup_elem;
static long (*const redirect_map)(void *map, __u64 key, __u64 fallback) =
    (void *)BPF_FUNC_redirect_map;
static void *(*const ring_reserve)(void *ring, __u64 size, __u64 flags) =
    (void *)BPF_FUNC_ringbuf_reserve;
static void (*const ring_submit)(void *record, __u64 flags) = (void *)BPF_FUNC_ringbuf_submit;
// Linux 5.18 has these two, and its headers are the first to name them.
enum { XDP_GET_BUFF_LEN = 188, XDP_LOAD_BYTES = 189 };
static __u64 (*const frame_length)(struct xdp_md *context) = (void *)XDP_GET_BUFF_LEN;
static long (*const load_bytes)(struct xdp_md *context, __u32 offset, void *into, __u64 size) =
    (void *)XDP_LOAD_BYTES;

// The loader writes and reads these, byte for byte. In each, VLAN 0 stands for no tag, or one that
// only gives a priority.
struct flow {
    // IPv4 addresses are mapped into IPv6.
    struct in6_addr remote;
    struct in6_addr local;
    // Zero stands for any.
    __be16 remote_port;
    __be16 local_port;
    __u32 vlan;
};

struct address {
    __u16 words[ETH_ALEN / 2];
};

struct station {
    struct address destination;
    // Zero stands for any.
    struct address source;
    __u32 vlan;
};

// Which of a station's NDN frames are taken.
enum { ONLY_OCHE = 1, ALL = 2 };

// In either ring. The room for its frame is the ring's most, and one word more.
struct record {
    __u64 length;
    __u8 frame[];
};

struct state {
    __u64 ifindex;
    __u64 takes_all_ndn;
    __u64 diverts_signals;
    // The size of the sockets' buffers, or zero if a frame may take several.
    __u64 one_buffer;
    __u64 no_socket;
    __u64 too_large;
    __u64 diverted;
    __u64 signals_lost;
    // The interface's address, and by VLAN that of the oche router that has been learned there.
    struct {
        struct address address;
        __u16 is_set;
    } own, neighbors[VLAN_ID + 1];
};

// Receive queue to socket.
struct {
    MAP_ATTRIBUTE(type, BPF_MAP_TYPE_XSKMAP);
    MAP_ATTRIBUTE(max_entries, 4096);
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
    MAP_ATTRIBUTE(type, BPF_MAP_TYPE_HASH);
    MAP_ATTRIBUTE(max_entries, 512);
    MAP_ATTRIBUTE(key_size, sizeof(struct station));
    MAP_ATTRIBUTE(value_size, 1);
} stations SECTION(".maps");

struct {
    MAP_ATTRIBUTE(type, BPF_MAP_TYPE_RINGBUF);
    MAP_ATTRIBUTE(max_entries, 1 << 21);
} signals SECTION(".maps");

// The loader sets its size.
struct {
    MAP_ATTRIBUTE(type, BPF_MAP_TYPE_RINGBUF);
} jumbos SECTION(".maps");

struct {
    MAP_ATTRIBUTE(type, BPF_MAP_TYPE_ARRAY);
    MAP_ATTRIBUTE(max_entries, 1);
    MAP_ATTRIBUTE(map_flags, BPF_F_MMAPABLE);
    MAP_ATTRIBUTE(key_size, sizeof(__u32));
    MAP_ATTRIBUTE(value_size, sizeof(struct state));
} shared SECTION(".maps");

// A size from 1 to `most`, a power of two, which the verifier can see by arithmetic alone.
INLINE __u64 bounded(__u64 size, const __u64 most)
{
    size -= 1;
    OPAQUE(size);
    size &= most - 1;
    OPAQUE(size);
    return size + 1;
}

// Whether `size` bytes from `start` end by `end`.
INLINE int has(const void *start, const int size, const void *end)
{
    return start + size <= end;
}

// Whether some bytes start with those of a string constant. It has one branch, because each more
// could double the paths that the verifier follows.
#define STARTS_WITH(bytes, text)                                                                   \
    ({                                                                                             \
        __u64 difference = 0;                                                                      \
        _Pragma("unroll") for (unsigned at = 0; at < sizeof(text) - 1; at++)                       \
        {                                                                                          \
            difference |= (bytes)[at] ^ (__u8)(text)[at];                                          \
            OPAQUE(difference);                                                                    \
        }                                                                                          \
        difference == 0;                                                                           \
    })

// The value of a link packet of this type, or else null.
INLINE const __u8 *value_of(const __u8 *packet, const void *end, __u8 type)
{
    if (!has(packet, 2, end) || packet[0] != type || packet[1] > NDN_TWO_BYTE_LENGTH) {
        return 0;
    }
    return packet + (packet[1] == NDN_TWO_BYTE_LENGTH ? 4 : 2);
}

// Whether a link packet is bare Data under /localhop/oche.
INLINE int is_signal(const __u8 *packet, const void *end)
{
    const __u8 *name = value_of(packet, end, NDN_DATA);

    return name && has(name, 2 + sizeof(SIGNALLING) - 1, end) && name[0] == NDN_NAME &&
           STARTS_WITH(name + 2, SIGNALLING);
}

// Whether a link packet starts with a label and oche's Tag.
INLINE int is_labelled(const __u8 *packet, const void *end)
{
    const __u8 *fields = value_of(packet, end, NDN_LP_PACKET);

    return fields && has(fields, TAG_AT + sizeof(TAG_TYPE) - 1, end) &&
           STARTS_WITH(fields, LABEL_HEADER) && STARTS_WITH(fields + TAG_AT, TAG_TYPE);
}

INLINE int is_same(const struct address *one, const struct address *other)
{
    return one->words[0] == other->words[0] && one->words[1] == other->words[1] &&
           one->words[2] == other->words[2];
}

// Which NDN frames with these addresses, a destination and a source, are some face's.
INLINE int share_of(const struct state *state, const struct address *addresses, __u64 vlan)
{
    if (state->takes_all_ndn) {
        return ALL;
    }
    const __u64 index = bounded(vlan + 1, VLAN_ID + 1) - 1;
    if (state->neighbors[index].is_set && is_same(&addresses[0], &state->own.address) &&
        is_same(&addresses[1], &state->neighbors[index].address)) {
        return ALL;
    }
    struct station station = {.destination = addresses[0], .vlan = vlan};
    const __u8 *of_any = map_lookup(&stations, &station);
    int share = of_any ? *of_any : 0;
    if (share == ALL) {
        return ALL;
    }
    station.source = addresses[1];
    const __u8 *of_source = map_lookup(&stations, &station);
    return of_source ? *of_source : share;
}

// The payload of an IP packet that is one whole UDP datagram of a face, or else null.
INLINE const __u8 *face_payload(__u32 vlan, const void *packet, const void *end, __be16 type)
{
    struct flow flow = {.vlan = vlan};
    const struct udphdr *udp = 0;

    if (type == __cpu_to_be16(ETH_P_IP)) {
        const struct iphdr *header = packet;
        udp = (const void *)(header + 1);
        if (!has(udp, sizeof(*udp), end) || header->protocol != IPPROTO_UDP ||
            header->ihl != sizeof(*header) / 4 ||
            (header->frag_off & ~__cpu_to_be16(IP_DONT_FRAGMENT))) {
            return 0;
        }
        flow.remote.s6_addr32[2] = flow.local.s6_addr32[2] = __cpu_to_be32(0xffff);
        flow.remote.s6_addr32[3] = header->saddr;
        flow.local.s6_addr32[3] = header->daddr;
    } else if (type == __cpu_to_be16(ETH_P_IPV6)) {
        const struct ipv6hdr *header = packet;
        udp = (const void *)(header + 1);
        if (!has(udp, sizeof(*udp), end) || header->nexthdr != IPPROTO_UDP) {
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

enum kind { OTHER, TRAFFIC, SIGNAL };

INLINE enum kind classify(const struct state *state, const struct ethhdr *header, const void *end)
{
    const __be16 *tag = (const void *)(header + 1);
    const __u8 *packet = (const void *)tag;

    if (!has(tag, 2 * sizeof(*tag), end)) {
        return OTHER;
    }
    __be16 type = header->h_proto;
    __u32 vlan = 0;
    if (type == __cpu_to_be16(ETH_P_8021Q)) {
        vlan = __be16_to_cpu(tag[0]) & VLAN_ID;
        type = tag[1];
        packet = (const void *)(tag + 2);
    }
    int share = ALL;
    if (type == __cpu_to_be16(ETH_P_NDN)) {
        share = share_of(state, (const void *)header, vlan);
    } else {
        packet = face_payload(vlan, packet, end, type);
    }
    if (!packet || !share) {
        return OTHER;
    }
    if (is_signal(packet, end)) {
        return SIGNAL;
    }
    return share == ALL || is_labelled(packet, end) ? TRAFFIC : OTHER;
}

// Copies a word of the frame, if the frame has it.
INLINE int copy_word(const struct xdp_md *context, __u64 offset, __u8 *into)
{
    const void *after = (void *)(long)context->data + offset + sizeof(__u64);

    OPAQUE(after);
    if (after > (void *)(long)context->data_end) {
        return 0;
    }
    *(__u64 *)(into + offset) = ((const __u64 *)after)[-1];
    return 1;
}

INLINE int drop(__u64 *counter)
{
    // Or clang would choose between two counters by testing a pointer again, and an old verifier
    // would not know that this test must agree with the first.
    OPAQUE(counter);
    __sync_fetch_and_add(counter, 1);
    return XDP_DROP;
}

// Copies a frame of at most `most` bytes to a ring, and counts it as diverted or else as lost.
INLINE int divert(struct xdp_md *context, struct state *state, __u64 length, const int has_frags,
                  void *ring, const __u64 most, __u64 *lost)
{
    struct record *record = ring_reserve(ring, sizeof(*record) + most + sizeof(__u64), 0);

    if (!record) {
        return drop(lost);
    }
    record->length = length;
    if (!has_frags) {
        // The verifier follows each turn of this loop with its own constants.
#pragma nounroll
        for (__u64 at = 0; at < most && copy_word(context, at, record->frame); at += sizeof(at)) {
        }
        copy_word(context, bounded(length - sizeof(__u64), most), record->frame);
    } else if (load_bytes(context, 0, record->frame, bounded(length, most)) != 0) {
        record->length = 0;
    }
    ring_submit(record, 0);
    return drop(&state->diverted);
}

INLINE int sort(struct xdp_md *context, const int has_frags)
{
    const __u32 only = 0;
    struct state *state = map_lookup(&shared, &only);
    const void *start = (void *)(long)context->data;
    const void *end = (void *)(long)context->data_end;
    const __u64 linear = end - start;
    const __u64 length = has_frags ? frame_length(context) : linear;
    enum kind kind = OTHER;

    if (!state) {
        return XDP_PASS;
    }
    if (has_frags && length > linear && linear < MAX_HEADERS) {
        // With a jumbo MTU, mlx5 leaves even the headers in the later buffers.
        // The stack must be read in aligned words, so the IP header is put on one.
        struct {
            __u16 gap;
            __u8 bytes[MAX_HEADERS];
        } __attribute__((aligned(sizeof(__u64)))) headers = {0};
        const __u64 size = bounded(length < MAX_HEADERS ? length : MAX_HEADERS, MAX_HEADERS);
        if (load_bytes(context, 0, headers.bytes, size) == 0) {
            kind = classify(state, (void *)headers.bytes, headers.bytes + MAX_HEADERS);
        }
    } else {
        kind = classify(state, start, end);
    }
    if (kind == OTHER) {
        return XDP_PASS;
    }
    // A lower device has been given this program, and the kernel would not count the loss.
    if (context->ingress_ifindex != state->ifindex) {
        return drop(&state->no_socket);
    }
    if (kind == SIGNAL && state->diverts_signals && length <= MAX_SIGNAL) {
        return divert(context, state, length, has_frags, &signals, MAX_SIGNAL,
                      &state->signals_lost);
    }
    if (state->one_buffer && (length > state->one_buffer || length > linear)) {
        if (length > MAX_JUMBO) {
            return drop(&state->too_large);
        }
        return divert(context, state, length, has_frags, &jumbos, MAX_JUMBO, &state->too_large);
    }
    if (redirect_map(&sockets, context->rx_queue_index, XDP_DROP) != XDP_REDIRECT) {
        return drop(&state->no_socket);
    }
    return XDP_REDIRECT;
}

// Without "frags", drivers refuse a program on an interface with a jumbo MTU.
SECTION("xdp.frags")
int oche_redirect(struct xdp_md *context)
{
    return sort(context, 1);
}

// For kernels before 5.18.
SECTION("xdp")
int oche_no_frags(struct xdp_md *context)
{
    return sort(context, 0);
}

char program_license[] SECTION("license") = "MIT OR Apache-2.0";
