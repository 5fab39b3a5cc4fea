// One nftables transaction on the table `inet xbabel`.
#pragma once

#include <netinet/in.h>
// The C library's header must come before the kernel's.
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>

#include "xbabel/netlink/socket.hpp"

namespace xbabel::kubernetes {

// nftables' numbers are big-endian.
void put_number(netlink::Message& message, int type, std::uint32_t value);
void put_data(netlink::Message& message, int type, netlink::Bytes value);

// A message about the table, or about something in it.
netlink::Message table_message(int type, int flags = 0);

class NftBatch {
public:
    NftBatch();
    void add(netlink::Message message);
    // All of it takes effect, or none.
    netlink::Outcome commit();

private:
    std::vector<std::uint8_t> bytes_;
};

}  // namespace xbabel::kubernetes
