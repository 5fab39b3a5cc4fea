#include "delegation.hpp"

#include "xbabel/net/text.hpp"

namespace xbabel::uplink {
namespace {

constexpr unsigned subnet_length = 64;

using Names = std::set<std::string>;

bool has_address_in(const kernel::Link& link, const net::Prefix& prefix) {
    return std::ranges::any_of(link.addresses,
                               [&](const kernel::LinkAddress& own) { return prefix.contains(own.address); });
}

// When a lease ends, a client may keep a LAN's subnet for a while, with its address deprecated.
bool is_phased_out(const net::Prefix& subnet, const kernel::LinkMap& links) {
    bool is_deprecated = false;
    for (const auto& [ifindex, link] : links) {
        for (const kernel::LinkAddress& own : link.addresses) {
            if (!subnet.contains(own.address)) continue;
            if (!own.deprecated) return false;
            is_deprecated = true;
        }
    }
    return is_deprecated;
}

class Assigner {
public:
    Assigner(const std::vector<Settings>& uplinks, const kernel::LinkMap& links, const Survey& survey)
        : uplinks_(uplinks), links_(links) {
        result_.of_uplink.resize(uplinks.size());
        for (const DefaultRoute& route : survey.defaults) note_default(route);
        // In sorted order, a delegated prefix comes before the subnets that LANs have of it.
        std::optional<net::Prefix> outer;
        for (const net::Prefix& prefix : survey.leased) {
            if (!is_global(prefix.address()) || (outer && outer->contains(prefix))) continue;
            outer = prefix;
            if (prefix.length() < subnet_length || !is_phased_out(prefix, links)) named_.try_emplace(prefix);
        }
    }

    Delegations run() && {
        std::size_t count = 0;
        for (const auto& [prefix, interfaces] : named_) {
            if (++count > max_sources) {
                result_.unassigned.push_back(
                    {prefix, fmt::format("only the first {} delegated prefixes are followed", max_sources)});
                break;
            }
            if (interfaces.empty()) assign_by_evidence(prefix);
            for (const std::string& interface : interfaces) give(prefix, interface);
        }
        for (const net::Prefix& subnet : unexplained_subnets()) {
            if (++count <= max_sources) assign_subnet(subnet);
        }
        return std::move(result_);
    }

private:
    void note_default(const DefaultRoute& route) {
        const auto link = links_.find(route.attributes.action.ifindex);
        if (route.pair.family() != net::Family::ipv6 || route.attributes.origin != fib::Origin::kernel ||
            link == links_.end() || link->second.loopback)
            return;
        if (find(link->second.name) == nullptr) unlisted_.insert(link->second.name);
        // The scripts also install the default from ::/128, and from the uplink's own addresses and subnet.
        // That subnet is a source only if it is shared with a LAN (RFC 7278).
        const net::Prefix& src = route.pair.src();
        const auto is_on_lan = [&](const auto& other) {
            return other.first != link->first && has_address_in(other.second, src);
        };
        if (!is_global(src.address()) ||
            (src.length() >= subnet_length && has_address_in(link->second, src) &&
             std::ranges::none_of(links_, is_on_lan)))
            return;
        named_[src].insert(link->second.name);
    }

    void assign_by_evidence(const net::Prefix& prefix) {
        Names within_block;
        Names with_address;
        Names possible = unlisted_;
        for (const Settings& uplink : uplinks_) {
            if (is_within(uplink.sources, prefix)) return;
            if (is_within(uplink.delegated_within, prefix)) within_block.insert(uplink.interface);
            if (uplink.follows_delegation && uplink.delegated_within.empty())
                possible.insert(uplink.interface);
        }
        for (const auto& [ifindex, link] : links_) {
            if (leads_out(link) && has_address_in(link, prefix)) with_address.insert(link.name);
        }
        if (with_address.size() == 1) return give(prefix, *with_address.begin());
        const Names& owners = within_block.empty() ? possible : within_block;
        if (owners.size() == 1) return give(prefix, *owners.begin());
        if (owners.empty()) {
            result_.unassigned.push_back({prefix, "it is within no uplink's \"delegated_within\""});
        } else if (std::ranges::any_of(owners, [&](const auto& name) { return find(name) != nullptr; })) {
            result_.unassigned.push_back(
                {prefix,
                 fmt::format("it may be from {}; name each ISP's block in \"delegated_within\", or give "
                             "the uplink an address from the prefix",
                             net::printable(fmt::to_string(fmt::join(owners, " or "))))});
        }
    }

    // Of a delegated /64, systemd-networkd leaves only an address with a lifetime on the LAN.
    std::set<net::Prefix> unexplained_subnets() const {
        std::set<net::Prefix> subnets;
        for (const auto& [ifindex, link] : links_) {
            for (const kernel::LinkAddress& own : link.addresses) {
                if (own.expires && !own.deprecated && own.prefix_length == subnet_length &&
                    is_global(own.address) && !leads_out(link))
                    subnets.insert(own.network());
            }
        }
        std::erase_if(subnets, [&](const net::Prefix& subnet) {
            return std::ranges::any_of(named_,
                                       [&](const auto& known) { return known.first.contains(subnet); }) ||
                   std::ranges::any_of(uplinks_,
                                       [&](const Settings& each) { return is_within(each.sources, subnet); });
        });
        return subnets;
    }

    // Such an address may also come from another router's advertisement, so only the ISP's block settles it.
    void assign_subnet(const net::Prefix& subnet) {
        const auto owns = [&](const Settings& uplink) { return is_within(uplink.delegated_within, subnet); };
        if (std::ranges::count_if(uplinks_, owns) == 1)
            return give(subnet, std::ranges::find_if(uplinks_, owns)->interface);
        for (std::size_t i = 0; i < uplinks_.size(); ++i) {
            if (!uplinks_[i].follows_delegation || !result_.of_uplink[i].empty()) continue;
            return result_.unassigned.push_back(
                {subnet, "only a LAN's address shows it; name its ISP's block in \"delegated_within\""});
        }
    }

    bool leads_out(const kernel::Link& link) const {
        return find(link.name) != nullptr || unlisted_.contains(link.name);
    }

    void give(const net::Prefix& prefix, const std::string& interface) {
        const Settings* uplink = find(interface);
        if (uplink == nullptr || !uplink->follows_delegation) return;
        result_.of_uplink[static_cast<std::size_t>(uplink - uplinks_.data())].push_back(prefix);
    }

    const Settings* find(const std::string& interface) const {
        const auto found = std::ranges::find(uplinks_, interface, &Settings::interface);
        return found == uplinks_.end() ? nullptr : &*found;
    }

    const std::vector<Settings>& uplinks_;
    const kernel::LinkMap& links_;
    std::map<net::Prefix, Names> named_;  // each prefix, with the interfaces that have a default from it
    Names unlisted_;                      // the interfaces that have a default and are no uplinks
    Delegations result_;
};

}  // namespace

Delegations assign_delegations(const std::vector<Settings>& uplinks, const kernel::LinkMap& links,
                               const Survey& survey) {
    if (std::ranges::none_of(uplinks, &Settings::follows_delegation))
        return {std::vector<std::vector<net::Prefix>>(uplinks.size())};
    return Assigner(uplinks, links, survey).run();
}

bool is_global(const net::Address& address) {
    static const net::Prefix global = *net::Prefix::parse("2000::/3");
    return global.contains(address);
}

bool is_within(const std::vector<net::Prefix>& blocks, const net::Prefix& prefix) {
    return std::ranges::any_of(
        blocks, [&](const net::Prefix& block) { return !block.is_any() && block.contains(prefix); });
}

}  // namespace xbabel::uplink
