#include "planner.hpp"

#include "delegation.hpp"
#include "observation.hpp"

namespace xbabel::uplink {
namespace {

fib::Attributes copy_of(fib::Attributes attributes) {
    attributes.origin = fib::Origin::uplink;
    attributes.metric = route_metric;
    attributes.protocol = 0;
    return attributes;
}

std::uint16_t penalty_of(const Line& line) {
    if (!line.in_service) return withdrawn_penalty;
    return line.state == State::up           ? 0
           : line.state == State::recovering ? recovering_penalty
                                             : failed_penalty;
}

class Planner {
public:
    Planner(std::span<Line* const> lines, const std::vector<Settings>& settings, const Survey& survey,
            Plan& plan)
        : lines_(lines), settings_(settings), survey_(survey), plan_(plan) {
        // The healthiest come first, and among equals the preferred.
        std::ranges::copy_if(lines, std::back_inserter(present_),
                             [](const Line* line) { return line->route.has_value(); });
        std::ranges::stable_sort(present_, {}, &Line::state);
    }

    void run(bool works_elsewhere) {
        for (Line* line : lines_) {
            line->in_service = line->state == State::up;
            line->is_default = line->is_refused = false;
        }
        if (!works_elsewhere && !present_.empty()) present_.front()->in_service = true;

        for (Line* line : present_) {
            if (line->state != State::up) plan_.penalties[{line->ifindex, family_}] = penalty_of(*line);
            if (line->in_service) serve_sources(*line);
        }
        serve_plain_default();
        for (Line* line : present_) serve_addresses(*line);
        for (const Line* line : lines_) {
            if (!line->in_service) divert_sources(*line);
        }
    }

private:
    net::PrefixPair from(const net::Prefix& src) const { return {net::Prefix::any(family_), src}; }

    // False if the pair is taken, or the kernel has refused it.
    bool install(const net::Prefix& src, const fib::Attributes& attributes, Line* line = nullptr) {
        const auto refusal = survey_.refused.find(from(src));
        if (refusal == survey_.refused.end())
            return plan_.routes.try_emplace(from(src), copy_of(attributes)).second;
        if (line != nullptr && refusal->second) line->is_refused = true;
        return false;
    }

    void serve_sources(Line& line) {
        for (const net::Prefix& src : line.sources) {
            if (!src.is_any() && !install(src, *line.route, &line)) continue;
            const auto metric = static_cast<std::uint16_t>(settings_[line.uplink].metric + penalty_of(line));
            plan_.announced.try_emplace(from(src), Offer{line.uplink, line.ifindex, line.route->protocol,
                                                         metric, src.is_any() && line.state != State::up});
        }
    }

    // An address from a source has a route of its own only for the sake of probes. Where two lines share the
    // source, a probe's interface still decides.
    void serve_addresses(Line& line) {
        for (const net::Address& address : line.addresses) {
            const net::Prefix host = net::Prefix::host(address);
            if (!line.targets.empty() || !is_within(line.sources, host)) install(host, *line.route, &line);
        }
    }

    bool is_of_uplink(const fib::Attributes& attributes) const {
        return attributes.origin != fib::Origin::babel && forwards(attributes) &&
               std::ranges::any_of(lines_, [&](const Line* line) {
                   return line->ifindex != 0 && line->ifindex == attributes.action.ifindex;
               });
    }

    // Of the main table's defaults, the one with the longest source and then the lowest metric.
    template <typename Predicate>
    const fib::Attributes* best_where(Predicate is_wanted) const {
        const auto rank = [](const DefaultRoute& route) {
            return std::tuple(128 - route.pair.src().length(), route.attributes.metric,
                              route.attributes.origin);
        };
        const DefaultRoute* best = nullptr;
        for (const DefaultRoute& route : survey_.defaults) {
            if (route.pair.family() != family_ || !route.is_in_main || !is_wanted(route)) continue;
            if (best == nullptr || rank(route) < rank(*best)) best = &route;
        }
        return best == nullptr ? nullptr : &best->attributes;
    }

    void serve_plain_default() {
        const auto is_plain = [](const DefaultRoute& route) { return !route.pair.is_source_specific(); };
        const fib::Attributes* of_uplink = best_where(
            [&](const DefaultRoute& route) { return is_plain(route) && is_of_uplink(route.attributes); });
        const fib::Attributes* other = best_where(
            [&](const DefaultRoute& route) { return is_plain(route) && !is_of_uplink(route.attributes); });
        // A default that the kernel prefers to all uplinks, such as a VPN's, is meant to win.
        if (other != nullptr && (of_uplink != nullptr ? other->metric < of_uplink->metric : forwards(*other)))
            return;

        const auto first = std::ranges::find_if(
            present_, [&](const Line* line) { return settings_[line->uplink].is_default; });
        const fib::Attributes* learnt = best_where([&](const DefaultRoute& route) {
            return is_plain(route) && route.attributes.origin == fib::Origin::babel &&
                   forwards(route.attributes);
        });
        const bool works = first != present_.end() && (*first)->state == State::up;
        const bool any_fails = !present_.empty() && present_.back()->state != State::up;
        if (!works && any_fails && learnt != nullptr) return install_halves(*learnt, nullptr);
        if (first == present_.end()) return;

        Line& line = **first;
        line.is_default = true;
        if (lines_.size() == 1 && of_uplink != nullptr) return;
        // Linux would give this machine's packets any address, also one of another ISP, if the link has none.
        fib::Attributes attributes = *line.route;
        if (!attributes.preferred_source && line.probe_addresses > 0 && !line.is_numbered)
            attributes.preferred_source = line.addresses.front();
        install_halves(attributes, &line);
    }

    void install_halves(const fib::Attributes& attributes, Line* line) {
        for (const std::uint8_t first_byte : std::array<std::uint8_t, 2>{0x00, 0x80})
            install({net::Address(family_, std::array{first_byte}), 1}, attributes, line);
        // odhcp6c's example script has a default for the packets that have no source address yet.
        const net::PrefixPair sourceless = from(net::Prefix::host(net::Address(family_)));
        if (std::ranges::count(survey_.defaults, sourceless, &DefaultRoute::pair) > 0)
            install(sourceless.src(), attributes, line);
    }

    // Another ISP would drop these packets in silence, where an error lets the host try its other address. So
    // they are rejected unless some other route is meant for them. IPv4 is left to the plain default, which
    // usually masquerades.
    void divert_sources(const Line& line) {
        for (const net::Prefix& src : line.sources) {
            const auto covers = [&](const auto& offer) {
                return offer.first.src().contains(src) && offer.second.metric < recovering_penalty;
            };
            if (family_ == net::Family::ipv4 || src.is_any() || std::ranges::any_of(plan_.announced, covers))
                continue;
            const fib::Attributes* other = best_where([&](const DefaultRoute& route) {
                return route.pair.src().contains(src) && forwards(route.attributes) &&
                       !is_of_uplink(route.attributes) &&
                       (route.pair.is_source_specific() || route.attributes.origin == fib::Origin::babel);
            });
            install(src, other != nullptr ? *other : fib::Attributes{.action = {fib::Action::Kind::reject}});
        }
    }

    std::span<Line* const> lines_;
    const std::vector<Settings>& settings_;
    const Survey& survey_;
    Plan& plan_;
    net::Family family_ = lines_.front()->family;
    std::vector<Line*> present_;
};

}  // namespace

void plan_family(std::span<Line* const> lines, const std::vector<Settings>& settings, const Survey& survey,
                 bool works_elsewhere, Plan& plan) {
    if (!lines.empty()) Planner(lines, settings, survey, plan).run(works_elsewhere);
}

}  // namespace xbabel::uplink
