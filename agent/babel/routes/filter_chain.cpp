// The index of a chain is a tuple space. Rules have the same shape if they name prefixes of the same lengths,
// and agree on whether they name a neighbour, a router-id and one interface. A hash table then finds the only
// rules of a shape that can match, so a look-up costs one probe for each shape, however many rules there are.
#include <absl/container/flat_hash_map.h>
#include <absl/container/inlined_vector.h>

#include <map>

#include "xbabel/babel/filter.hpp"

namespace xbabel::babel {
namespace {

// Below this, trying each rule is as quick.
constexpr std::size_t fewest_indexed_rules = 9;

struct RuleShape {
    std::optional<net::Family> family;  // of its prefixes, if it has any
    unsigned dst_length = 0;
    unsigned src_length = 0;
    bool by_neighbour = false;
    bool by_router_id = false;
    bool by_interface = false;

    friend auto operator<=>(const RuleShape&, const RuleShape&) = default;
};

RuleShape shape_of(const FilterRule& rule) {
    const auto& either = rule.dst.within ? rule.dst.within : rule.src.within;
    return {either ? std::optional(either->family()) : std::nullopt,
            rule.dst.within.value_or(net::Prefix()).length(),
            rule.src.within.value_or(net::Prefix()).length(),
            rule.neighbour.has_value(),
            rule.router_id.has_value(),
            rule.interface && rule.interface->find_first_of("*?[\\") == std::string::npos};
}

// A collision only adds a rule to be tried.
std::size_t digest_of(const RuleShape& shape, const net::Address& dst, const net::Address& src,
                      const FilterSubject& rest) {
    const auto cut = [](const net::Address& address, unsigned length) {
        return length == 0 ? net::Address() : address.masked(length);
    };
    return absl::HashOf(cut(dst, shape.dst_length), cut(src, shape.src_length),
                        shape.by_neighbour ? rest.neighbour.value_or(net::Address()) : net::Address(),
                        shape.by_router_id ? rest.router_id.value_or(RouterId()) : RouterId(),
                        shape.by_interface ? std::hash<std::string_view>()(rest.interface) : 0);
}

std::size_t digest_of(const RuleShape& shape, const FilterRule& rule) {
    return digest_of(shape, rule.dst.within.value_or(net::Prefix()).address(),
                     rule.src.within.value_or(net::Prefix()).address(),
                     {.interface = rule.interface ? std::string_view(*rule.interface) : "",
                      .neighbour = rule.neighbour,
                      .router_id = rule.router_id});
}

}  // namespace

struct FilterChain::Contents {
    struct Group {
        RuleShape shape;
        std::size_t first = 0;
        absl::flat_hash_map<std::size_t, absl::InlinedVector<std::uint32_t, 2>> rules;  // by digest, in order
    };

    std::vector<FilterRule> rules;
    std::vector<std::uint32_t> positions;
    std::vector<Group> groups;  // in the order of their first rules
};

FilterChain::FilterChain(std::vector<FilterRule> rules, std::vector<std::uint32_t> positions) {
    auto contents = std::make_shared<Contents>(Contents{std::move(rules), std::move(positions)});
    contents_ = contents;
    rules_ = contents->rules;
    if (size() < fewest_indexed_rules) return;
    std::map<RuleShape, std::size_t> groups;
    for (std::uint32_t index = 0; index < size(); ++index) {
        const RuleShape shape = shape_of(rules_[index]);
        const auto [group, is_new] = groups.emplace(shape, groups.size());
        if (is_new) contents->groups.push_back({shape, index});
        contents->groups[group->second].rules[digest_of(shape, rules_[index])].push_back(index);
    }
}

std::size_t FilterChain::position_of(const FilterRule& rule) const {
    const auto index = static_cast<std::size_t>(&rule - rules_.data());
    return contents_->positions.empty() ? index : contents_->positions[index];
}

const FilterRule* FilterChain::first_match(const FilterSubject& subject, std::size_t* tried) const {
    std::size_t best = size();
    const auto try_rule = [&](std::size_t index) {
        if (tried != nullptr) ++*tried;
        if (matches(rules_[index], subject)) best = index;
    };
    if (size() < fewest_indexed_rules) {
        for (std::size_t index = 0; index < best; ++index) try_rule(index);
        return best == size() ? nullptr : &rules_[best];
    }
    const net::PrefixPair& pair = subject.pair;
    for (const auto& [shape, first, rules] : contents_->groups) {
        if (first >= best) break;
        if (shape.family.value_or(pair.family()) != pair.family() || shape.dst_length > pair.dst().length() ||
            shape.src_length > pair.src().length())
            continue;
        const auto found = rules.find(digest_of(shape, pair.dst().address(), pair.src().address(), subject));
        if (found == rules.end()) continue;
        for (const std::uint32_t index : found->second) {
            if (index >= best) break;
            try_rule(index);
        }
    }
    return best == size() ? nullptr : &rules_[best];
}

}  // namespace xbabel::babel
