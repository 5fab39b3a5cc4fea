#include "context.hpp"

namespace xbabel::babel {

Identity::Identity(const Startup& startup, const auth::Entropy& entropy) {
    if (startup.settings.router_id) {
        id_ = *startup.settings.router_id;
    } else if (startup.saved) {
        id_ = startup.saved->router_id;
    } else if (startup.last_id) {
        id_ = *startup.last_id;
    }
    while (!is_valid(id_)) entropy(id_);
    const bool is_saved = startup.saved && startup.saved->router_id == id_;
    seqno_ = is_saved ? Seqno{startup.saved->seqno} : random_seqno(entropy);
}

Context::Context(const Startup& startup, Time start)
    : entropy_(startup.entropy ? startup.entropy : auth::system_entropy),
      settings_(startup.settings),
      started_(start),
      now_(start),
      jitter_(startup.seed),
      identity(startup, entropy_) {}

Duration Context::jittered(Duration interval) {
    return interval - interval * static_cast<std::int64_t>(jitter_() % 1024) / 4096;
}

Seqno random_seqno(const auth::Entropy& entropy) {
    std::array<std::uint8_t, 2> bytes{};
    entropy(bytes);
    return {static_cast<std::uint16_t>(bytes[0] << 8 | bytes[1])};
}

}  // namespace xbabel::babel
