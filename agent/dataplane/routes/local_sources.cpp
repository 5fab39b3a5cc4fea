#include "routes/local_sources.hpp"

namespace xbabel::dataplane {

// 127.0.0.0/8 would raise every hint, and the program refuses it anyway.
void LocalSources::add(const net::Prefix& prefix) {
    if (prefix.address().is_loopback()) return;
    if (tables_.set(XB_LOCAL_IPV4, prefix, xb_slot(XB_IS_MEMBER, 0)) == 0) count(prefix, 1);
}

void LocalSources::remove(const net::Prefix& prefix) {
    if (tables_.erase(XB_LOCAL_IPV4, prefix) != 0) count(prefix, -1);
}

void LocalSources::count(const net::Prefix& prefix, int change) {
    const std::size_t first = Bits::of(prefix).slice(0, 32) % XB_LOCAL_HINTS;
    const auto size = std::min<std::uint64_t>(std::uint64_t{1} << (32 - prefix.length()), XB_LOCAL_HINTS);
    for (std::size_t hint = first; hint < first + size; ++hint) {
        counts_[hint] += change;
        publish(maps_.state().may_be_local[hint], counts_[hint] > 0 ? 1 : 0);
    }
}

}  // namespace xbabel::dataplane
