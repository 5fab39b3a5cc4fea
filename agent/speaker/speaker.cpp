#include "xbabel/speaker/speaker.hpp"

#include <spdlog/spdlog.h>

#include <random>

#include "xbabel/kernel/sysctl.hpp"
#include "xbabel/net/text.hpp"
#include "xbabel/speaker/interface_warnings.hpp"

namespace xbabel::speaker {
namespace {

using Clock = std::chrono::steady_clock;

constexpr int packets_a_turn = 32;
// Duplicate address detection takes up to two seconds.
constexpr unsigned ticks_to_get_address = 4;

}  // namespace

Speaker::Speaker(const config::Config& config, const kernel::Links& links, state::Directory& directory)
    : config_(config),
      links_(links),
      directory_(directory),
      state_(directory),
      socket_(config.babel.port, config.babel.multicast_group),
      memberships_(socket_, config.babel.multicast_group),
      announced_(directory),
      router_({config.babel,
               state_.load(),
               std::random_device()(),
               {},
               announced_.load(),
               state_.last_router_id()},
              Clock::now()) {}

void Speaker::reconfigure() {
    router_.reconfigure(config_.babel, Clock::now());
    clears_rp_filter_ = config_.kernel.clear_rp_filter;
    for (const auto& [ifindex, link] : links_.all()) link_changed(ifindex);
    for (const std::string& warning : unmatched_warnings(config_, links_.all())) spdlog::warn("{}", warning);
}

void Speaker::link_changed(std::uint32_t ifindex) {
    const kernel::Link* link = links_.find(ifindex);
    const config::InterfaceEntry* entry = link != nullptr ? config_.find_interface(link->name) : nullptr;
    const bool wanted = entry != nullptr && entry->speaks_babel && link->running && !link->loopback;
    const auto link_local = wanted ? choose_link_local(*link, *entry) : std::nullopt;
    if (wanted && !link_local) {
        unaddressed_.try_emplace(ifindex);
    } else {
        unaddressed_.erase(ifindex);
    }

    if (!link_local) {
        if (active_.erase(ifindex) == 0) return;
        router_.remove_interface(ifindex, Clock::now());
        memberships_.leave(ifindex);
        if (notices_.allows("interface")) spdlog::info("{}: Babel stops", name_of(ifindex));
        return;
    }
    if (active_.insert(ifindex).second && notices_.allows("interface"))
        spdlog::info("{}: Babel starts", name_of(ifindex));
    memberships_.keep(ifindex);
    if (clears_rp_filter_) clears_rp_filter_ = kernel::clear_rp_filter(*link);
    router_.set_interface(
        {ifindex, link->name, link->mtu, *link_local, choose_ipv4(*link, *entry),
         kernel::forwards(net::Family::ipv6, *link), kernel::forwards(net::Family::ipv4, *link)},
        entry->babel, Clock::now());
}

// A start that takes only a moment needs none of this.
void Speaker::greet() {
    const babel::Time now = Clock::now();
    if (!next_greeting_) next_greeting_ = now + std::chrono::milliseconds(300);
    if (now < *next_greeting_) return;
    next_greeting_ = now + std::chrono::milliseconds(20);
    for (int count = 0; count < 8 * packets_a_turn; ++count) {
        const auto datagram = socket_.receive();
        if (!datagram) break;
        router_.answer_challenges(*datagram, now);
    }
    router_.greet(now);
    for (const babel::Packet& packet : router_.take_packets()) send(packet);
}

void Speaker::receive() {
    for (int count = 0; count < packets_a_turn; ++count) {
        const auto datagram = socket_.receive();
        if (!datagram) return;
        const kernel::Link* link = links_.find(datagram->ifindex);
        if (active_.contains(datagram->ifindex) && link != nullptr &&
            own_hellos_.shows_clash(*datagram, *link)) {
            note_clash(
                link->index,
                fmt::format("{}: another router speaks from {}, which is also this one's address. Give each "
                            "its own, and name it as \"link_local\" in the interface's entry",
                            name_of(link->index), datagram->source));
        }
        router_.receive(*datagram, Clock::now());
    }
}

void Speaker::transmit() {
    if (const auto state = router_.take_state_to_save()) state_.save(*state);
    announced_.save(router_.take_announced_changes());
    directory_.flush();
    for (const babel::Packet& packet : router_.take_packets()) send(packet);
    for (const babel::Event& event : router_.take_events()) log(event);
}

void Speaker::send(const babel::Packet& packet) {
    own_hellos_.note_sent(packet);
    const auto error = socket_.send(packet);
    if (!error) return;
    ++send_failures_;
    const std::string name = name_of(packet.ifindex);
    if (!warnings_.allows("send " + name)) return;
    const char* remedy = "Check that the link is up and carries IPv6";
    if (error.value() == EPERM) remedy = "Let Babel's UDP port out through the firewall";
    if (error.value() == ENOKEY)
        remedy = "Add fe80::/64 and ff02::1:6 to the peer's allowed IPs, or list \"peers\"";
    spdlog::warn("{}: cannot send to {}: {}. {}", name, packet.destination, error.message(), remedy);
}

// A clash that lasts is seen again within a minute or two.
void Speaker::note_clash(std::uint32_t ifindex, const std::string& message) {
    clashes_[ifindex] = {message, Clock::now() + std::chrono::minutes(3)};
    if (warnings_.allows(fmt::format("clash {}", ifindex))) spdlog::warn("{}", message);
}

void Speaker::log(const babel::Event& event) {
    if (event.kind == babel::Event::Kind::router_id_clash) return note_clash(0, event.message);
    const std::string topic = fmt::format("{} {}", static_cast<int>(event.kind), event.interface);
    if (event.is_warning()) {
        if (warnings_.allows(topic)) spdlog::warn("{}", event.message);
    } else if (notices_.allows(topic)) {
        spdlog::info("{}", event.message);
    }
}

void Speaker::tick() {
    memberships_.retry();
    for (const auto& [ifindex, error] : memberships_.refused()) {
        if (warnings_.allows("join")) spdlog::warn("{}", cannot_join(ifindex, error));
    }
    for (auto& [ifindex, ticks] : unaddressed_) {
        const kernel::Link* link = links_.find(ifindex);
        if (++ticks != ticks_to_get_address || link == nullptr) continue;
        if (const config::InterfaceEntry* entry = config_.find_interface(link->name))
            spdlog::warn("{}", why_unaddressed(*link, *entry));
    }
    std::erase_if(clashes_, [](const auto& entry) { return entry.second.shown_until <= Clock::now(); });
}

std::string Speaker::cannot_join(std::uint32_t ifindex, std::error_code error) const {
    return fmt::format("{}: cannot join {}: {}. With hundreds of interfaces, raise net.core.optmem_max",
                       name_of(ifindex), config_.babel.multicast_group, error.message());
}

std::vector<std::string> Speaker::warnings() const {
    constexpr std::size_t most = 20;
    std::vector<std::string> found;
    found.reserve(most);
    for (const auto& [ifindex, clash] : clashes_) found.push_back(clash.message);
    for (const auto& [ifindex, error] : memberships_.refused()) found.push_back(cannot_join(ifindex, error));
    found.resize(std::min(found.size(), most));
    return found;
}

void Speaker::report_to(metrics::Report& report) const {
    router_.statistics().report_to(report);
    router_.sizes().report_to(report);
    report.counter({"send_failures", "Babel packets that could not be sent."}).set(send_failures_);
    report.counter(metrics::socket_drops).set({{"socket", "babel"}}, socket_.drops());
    report.counter(metrics::repairs).set({{"kind", "membership"}}, memberships_.repairs());
}

std::string Speaker::name_of(std::uint32_t ifindex) const {
    const kernel::Link* link = links_.find(ifindex);
    return link != nullptr ? net::printable(link->name) : fmt::format("interface {}", ifindex);
}

}  // namespace xbabel::speaker
