// Any run of netlink messages gives a well-formed judgement. Each file of the corpus holds the kernel's
// replies to the dumps of a small ruleset: its tables, chains, sets, rules and elements.
#include <cstdlib>

#include "xbabel/firewall/decoder.hpp"
#include "xbabel/firewall/judge.hpp"
#include "xbabel/net/text.hpp"

namespace {

using namespace xbabel;

void expect(bool condition) {
    if (!condition) std::abort();
}

firewall::Ruleset decode(netlink::Bytes bytes) {
    firewall::Decoder decoder;
    while (bytes.size() >= sizeof(nlmsghdr)) {
        // The socket passes on only whole, aligned messages.
        const std::size_t length = std::clamp<std::size_t>(netlink::value_of<nlmsghdr>(bytes).nlmsg_len,
                                                           sizeof(nlmsghdr), bytes.size());
        std::vector<std::uint32_t> message((length + 3) / 4);
        std::memcpy(message.data(), bytes.data(), length);
        message[0] = static_cast<std::uint32_t>(length);
        decoder.add(*reinterpret_cast<const nlmsghdr*>(message.data()));
        bytes = bytes.subspan(std::min(message.size() * 4, bytes.size()));
    }
    for (const auto& set : decoder.take_wanted_sets()) decoder.wants_elements(set);
    return std::move(decoder).finish();
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    static const std::vector<firewall::NamedInterface> interfaces{{2, "lan0"}, {3, "lan1"}, {4, "wan0"}};
    const firewall::Judgement judgement = firewall::judge(decode({data, size}), interfaces);
    for (const firewall::FamilyJudgement& family : {judgement.ipv4, judgement.ipv6}) {
        expect(family.blockers.size() <= firewall::max_blockers);
        expect(family.affects_plain_packets || (family.blockers.empty() && !family.uses_conntrack));
        for (const firewall::Blocker& blocker : family.blockers) {
            expect(!blocker.arriving.empty() && !blocker.leaving.empty() && (blocker.tcp || blocker.udp));
            expect((blocker.connection_mark.value & ~blocker.connection_mark.mask) == 0);
            expect(net::printable(blocker.rule + blocker.cause) == blocker.rule + blocker.cause);
        }
    }
    return 0;
}
