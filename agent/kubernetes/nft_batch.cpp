#include "nft_batch.hpp"

#include <arpa/inet.h>
#include <linux/netfilter/nfnetlink.h>

namespace xbabel::kubernetes {
namespace {

netlink::Message batch_mark(int type) { return {type, 0, nfgenmsg{.res_id = htons(NFNL_SUBSYS_NFTABLES)}}; }

}  // namespace

void put_number(netlink::Message& message, int type, std::uint32_t value) { message.put(type, htonl(value)); }

void put_data(netlink::Message& message, int type, netlink::Bytes value) {
    message.nest(type, [&] { message.put_bytes(NFTA_DATA_VALUE, value); });
}

netlink::Message table_message(int type, int flags) {
    // Chains, rules, sets and elements name their table in an attribute of the same number.
    netlink::Message message((NFNL_SUBSYS_NFTABLES << 8) | type, flags,
                             nfgenmsg{.nfgen_family = NFPROTO_INET});
    message.put_text(NFTA_TABLE_NAME, "xbabel");
    return message;
}

NftBatch::NftBatch() { add(batch_mark(NFNL_MSG_BATCH_BEGIN)); }

void NftBatch::add(netlink::Message message) {
    const netlink::Bytes bytes = message.bytes();
    bytes_.insert(bytes_.end(), bytes.begin(), bytes.end());
}

netlink::Outcome NftBatch::commit() {
    add(batch_mark(NFNL_MSG_BATCH_END));
    netlink::Outcome first;
    const netlink::Outcome whole =
        netlink::RequestSocket(NETLINK_NETFILTER)
            .send_batch(bytes_, [&](std::uint32_t, const netlink::Outcome& failure) {
                if (first) first = failure;
            });
    return first ? whole : first;
}

}  // namespace xbabel::kubernetes
