// Sends NDN frames to the AF_XDP socket of the queue that they arrived on, and passes all else to
// the kernel, so that ARP, neighbour discovery and SSH keep working on the interface.

#include <asm/byteorder.h>
#include <linux/bpf.h>
#include <linux/if_ether.h>

#define ETH_P_NDN 0x8624

// Declared here in libbpf's conventions, so that building needs only the kernel's headers.
#define SECTION(name) __attribute__((section(name), used))
#define MAP_ATTRIBUTE(name, value) int(*(name))[value]

static long (*const redirect_map)(void *map, __u64 key, __u64 fallback) =
    (void *)BPF_FUNC_redirect_map;

// Receive queue to socket. The loader sets max_entries to the number of queues.
struct {
    MAP_ATTRIBUTE(type, BPF_MAP_TYPE_XSKMAP);
    MAP_ATTRIBUTE(max_entries, 1);
    __u32 *key;
    __u32 *value;
} sockets SECTION(".maps");

// Without "frags", drivers refuse a program on an interface with a jumbo MTU.
SECTION("xdp.frags")
int oche_redirect(struct xdp_md *context)
{
    const struct ethhdr *header = (void *)(long)context->data;
    const void *end = (void *)(long)context->data_end;

    if ((const void *)(header + 1) > end || header->h_proto != __cpu_to_be16(ETH_P_NDN)) {
        return XDP_PASS;
    }
    return (int)redirect_map(&sockets, context->rx_queue_index, XDP_DROP);
}

char program_license[] SECTION("license") = "MIT OR Apache-2.0";
