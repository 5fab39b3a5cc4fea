#include "xbabel/speaker/carrier_poll.hpp"

namespace xbabel::speaker {
namespace {

constexpr auto carrier_poll_interval = std::chrono::milliseconds(20);
// The event that starts the kernel's second may be held back itself, and that of a link that is down never
// comes.
constexpr auto holding_time = std::chrono::milliseconds(2100);
// With more links than this, they take turns.
constexpr std::size_t links_a_poll = 4;

// These keep their carrier whatever becomes of the path beneath them.
bool is_tunnel(const kernel::Link& link) {
    constexpr auto kinds =
        std::to_array<std::string_view>({"wireguard", "vxlan", "geneve", "gre", "gretap", "ip6gre",
                                         "ip6gretap", "ipip", "ip6tnl", "sit", "vti", "vti6", "xfrm"});
    return std::ranges::find(kinds, link.kind) != kinds.end();
}

}  // namespace

void CarrierPoll::update() {
    if (is_running_ || std::chrono::steady_clock::now() > links_.last_link_event() + holding_time ||
        !has_routes())
        return;
    list_links();
    if (polled_.empty()) return;
    is_running_ = true;
    timer_.expires_after(carrier_poll_interval);
    timer_.async_wait([this](std::error_code cancelled) {
        if (!cancelled) poll();
    });
}

bool CarrierPoll::has_routes() const {
    return std::ranges::any_of(router_.sizes().routes, [](const auto& family) {
        return family[0].selected + family[1].selected != 0;
    });
}

void CarrierPoll::list_links() {
    const babel::Time now = std::chrono::steady_clock::now();
    const std::size_t neighbours = router_.sizes().neighbours;
    if (neighbours == neighbours_ && now < listed_ + std::chrono::seconds(5)) return;
    neighbours_ = neighbours;
    listed_ = now;
    polled_.clear();
    for (const babel::InterfaceView& interface : router_.interfaces()) {
        const kernel::Link* link = links_.find(interface.link.ifindex);
        if (interface.neighbours > 0 && link != nullptr && !link->reports_carrier_at_once &&
            !is_tunnel(*link))
            polled_.push_back(link->index);
    }
}

void CarrierPoll::poll() {
    std::vector<std::uint32_t> indexes;
    while (indexes.size() < std::min(links_a_poll, polled_.size()))
        indexes.push_back(polled_[next_++ % polled_.size()]);
    const auto find_lost = [this, indexes] {
        std::vector<std::uint32_t> lost = indexes;
        std::erase_if(lost, [this](std::uint32_t index) {
            const auto link = kernel::ask_link(socket_, index);
            return !link || link->running;
        });
        return lost;
    };
    worker_.run(loop_, find_lost, [this](const std::vector<std::uint32_t>& lost) {
        is_running_ = false;
        if (!lost.empty()) on_loss_(lost);
        update();
    });
}

}  // namespace xbabel::speaker
