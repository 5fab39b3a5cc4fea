#include "xbabel/speaker/host_settings.hpp"

#include "xbabel/kernel/sysctl.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::speaker {
namespace {

// The Babel interfaces that pass `test`, for a message. Empty if there are none.
std::string speakers_where(const config::Config& config, const kernel::LinkMap& links,
                           const std::function<bool(const kernel::Link&)>& test) {
    constexpr std::size_t most_named = 5;
    std::string names;
    std::size_t count = 0;
    for (const auto& [index, link] : links) {
        const config::InterfaceEntry* entry = config.find_interface(link.name);
        if (entry == nullptr || !entry->speaks_babel || link.loopback || !test(link)) continue;
        if (++count <= most_named) names += (count > 1 ? ", " : "") + net::printable(link.name);
    }
    return count > most_named ? fmt::format("{} and {} more", names, count - most_named) : names;
}

}  // namespace

std::optional<std::string> rp_filter_warning(const config::Config& config, const kernel::LinkMap& links) {
    const std::string names = speakers_where(config, links, kernel::drops_asymmetric);
    if (names.empty()) return std::nullopt;
    return fmt::format(
        "rp_filter drops IPv4 packets on {} whose replies would leave by another interface, as is common "
        "with Babel. Set it to 0 there and for \"all\", or set \"kernel\": {{\"clear_rp_filter\": true}}",
        names);
}

std::optional<std::string> icmp_warning(const config::Config& config, const kernel::LinkMap& links,
                                        const fib::Fib& main) {
    std::vector<fib::Route> defaults = main.routes_to(net::Prefix::any(net::Family::ipv4));
    std::erase_if(defaults, [](const fib::Route& route) {
        return route.attributes.action.kind == fib::Action::Kind::reject;
    });
    if (defaults.empty() || !defaults.back().pair.is_source_specific()) return std::nullopt;
    const char* const effect = "IPv4 path MTU discovery fails, as no ICMP error reaches the outside";
    if (!kernel::sends_errors_from_ingress())
        return fmt::format("{}. Run `sysctl net.ipv4.icmp_errors_use_inbound_ifaddr=1`", effect);

    const std::string names = speakers_where(config, links, [&](const kernel::Link& link) {
        const auto address = link.ipv4();
        return address && std::ranges::none_of(defaults, [&](const fib::Route& route) {
                   return route.pair.src().contains(*address);
               });
    });
    if (names.empty()) return std::nullopt;
    return fmt::format(
        "{} for packets that arrive on {}, whose address is in no default route's source prefix. Give it one "
        "that is, or none",
        effect, names);
}

}  // namespace xbabel::speaker
