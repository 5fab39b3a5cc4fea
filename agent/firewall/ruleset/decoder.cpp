#include "xbabel/firewall/decoder.hpp"

#include <fmt/core.h>
#include <linux/netfilter/nfnetlink.h>

#include <utility>

#include "translate.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::firewall {
namespace {

// Empty if the chain is bound to a pattern, as newer kernels allow.
std::vector<std::string> bound_devices(const netlink::AttributeList& hook) {
    std::vector<std::string> devices;
    bool has_pattern = false;
    hook.nested(NFTA_HOOK_DEVS).for_each([&](int type, netlink::Bytes name) {
        has_pattern |= type != NFTA_DEVICE_NAME;
        devices.emplace_back(name.begin(), std::ranges::find(name, 0));
    });
    if (has_pattern) return {};
    if (devices.empty() && hook.has(NFTA_HOOK_DEV)) devices.push_back(hook.text(NFTA_HOOK_DEV));
    return devices;
}

// Each field of a concatenation starts at a register. Nothing if they do not add up to the key.
std::optional<std::vector<Operand>> key_fields(const netlink::AttributeList& description,
                                               std::uint8_t bytes) {
    std::vector<Operand> fields;
    std::size_t words = 0;
    bool fits = true;
    description.nested(NFTA_SET_DESC_CONCAT).for_each([&](int, netlink::Bytes field) {
        const std::size_t length = netlink::AttributeList(field).big_endian(NFTA_SET_FIELD_LEN).value_or(0);
        fits = fits && length > 0 && words * 4 + length <= bytes;
        if (!fits) return;
        fields.push_back({static_cast<std::uint8_t>(words), static_cast<std::uint8_t>(length)});
        words += fields.back().words();
    });
    if (fields.empty()) fields.push_back({0, bytes});
    if (!fits || (words != 0 && words * 4 < bytes)) return std::nullopt;
    return fields;
}

std::string key_in(const netlink::AttributeList& element, int type) {
    const netlink::Bytes key = element.nested(type).find(NFTA_DATA_VALUE).value_or(netlink::Bytes{});
    return {key.begin(), key.end()};
}

std::string key_before(std::string key) {
    for (auto byte = key.rbegin(); byte != key.rend(); ++byte) {
        const auto value = static_cast<std::uint8_t>(*byte);
        *byte = static_cast<char>(value - 1);
        if (value != 0) break;
    }
    return key;
}

// A range lasts until the next boundary, which is an end or the start of another.
void close_ranges(Set& set, std::vector<std::string> boundaries) {
    for (const Set::Element& element : set.elements) boundaries.push_back(element.low);
    std::ranges::sort(boundaries);
    for (Set::Element& element : set.elements) {
        const auto next = std::ranges::upper_bound(boundaries, element.low);
        element.high = next == boundaries.end() ? std::string(set.key_bytes, '\xff') : key_before(*next);
    }
}

}  // namespace

class Decoder::TableScope : public Scope {
public:
    TableScope(Decoder& decoder, const Name& member) : decoder_(decoder), member_(member) {}

    std::uint8_t family() const override { return std::get<0>(member_); }
    std::optional<std::uint32_t> find_chain(const std::string& name) const override {
        return find(decoder_.chains_, name);
    }
    std::optional<std::uint32_t> find_set(const std::string& name) const override {
        return find(decoder_.sets_, name);
    }
    Set& set(std::uint32_t index) override { return decoder_.ruleset_.sets[index]; }

private:
    std::optional<std::uint32_t> find(const std::map<Name, std::uint32_t>& among,
                                      const std::string& name) const {
        const auto found = among.find({family(), std::get<1>(member_), name});
        return found == among.end() ? std::nullopt : std::optional(found->second);
    }

    Decoder& decoder_;
    const Name& member_;
};

void Decoder::add(const nlmsghdr& message) {
    const auto attributes = netlink::AttributeList::after<nfgenmsg>(message);
    const std::uint8_t family = netlink::header_of<nfgenmsg>(message).nfgen_family;
    // Every kind of message names its table in the same attribute.
    const std::string table = attributes.text(NFTA_TABLE_NAME);
    const int type = NFNL_MSG_TYPE(message.nlmsg_type);
    if (type == NFT_MSG_NEWTABLE) {
        const std::uint32_t flags = attributes.big_endian(NFTA_TABLE_FLAGS).value_or(0);
        if ((flags & NFT_TABLE_F_OWNER) != 0) ++ruleset_.owned_tables;
        const bool dormant = (flags & NFT_TABLE_F_DORMANT) != 0;
        const bool judged = family != NFPROTO_NETDEV && !family_keyword(family).empty();
        if (!dormant && judged) tables_.emplace(family, table);
    }
    if (!tables_.contains({family, table})) return;
    const auto name = [&](int attribute) { return Name{family, table, attributes.text(attribute)}; };
    if (type == NFT_MSG_NEWCHAIN) add_chain(name(NFTA_CHAIN_NAME), attributes);
    if (type == NFT_MSG_NEWSET) add_set(name(NFTA_SET_NAME), attributes);
    if (type == NFT_MSG_NEWRULE) add_rule(name(NFTA_RULE_CHAIN), attributes);
    if (type == NFT_MSG_NEWSETELEM) add_elements(name(NFTA_SET_ELEM_LIST_SET), attributes);
}

void Decoder::add_chain(const Name& name, const netlink::AttributeList& attributes) {
    if (!chains_.emplace(name, ruleset_.chains.size()).second) return;
    const auto& [family, table, own_name] = name;
    Chain& chain = ruleset_.chains.emplace_back();
    chain.family = family;
    chain.name = net::printable(fmt::format("{} {} {}", family_keyword(family), table, own_name));
    const netlink::AttributeList hook = attributes.nested(NFTA_CHAIN_HOOK);
    const auto number = hook.big_endian(NFTA_HOOK_HOOKNUM);
    if (!number) return;
    if (*number > NF_INET_INGRESS) ruleset_.fault = "has a chain on a hook that xbabel does not know";
    chain.hook = {.number = *number,
                  .priority = static_cast<std::int32_t>(hook.big_endian(NFTA_HOOK_PRIORITY).value_or(0)),
                  .drops = attributes.big_endian(NFTA_CHAIN_POLICY) != NF_ACCEPT,
                  .translates = attributes.text(NFTA_CHAIN_TYPE) == "nat",
                  .devices = bound_devices(hook)};
}

// A set that is left out here makes the rules that name it unknown.
void Decoder::add_set(const Name& name, const netlink::AttributeList& attributes) {
    constexpr std::uint32_t known_flags = NFT_SET_EXPR * 2 - 1;
    const std::uint32_t flags = attributes.big_endian(NFTA_SET_FLAGS).value_or(0);
    const std::uint32_t key_bytes = attributes.big_endian(NFTA_SET_KEY_LEN).value_or(0);
    const std::uint32_t value_bytes = attributes.big_endian(NFTA_SET_DATA_LEN).value_or(0);
    if (flags > known_flags || key_bytes == 0 || std::max(key_bytes, value_bytes) > kernel_registers * 4)
        return;
    auto fields = key_fields(attributes.nested(NFTA_SET_DESC), static_cast<std::uint8_t>(key_bytes));
    if (!fields || !sets_.emplace(name, ruleset_.sets.size()).second) return;
    drafts_.push_back(
        {.name = name, .has_boundaries = (flags & NFT_SET_INTERVAL) != 0 && fields->size() == 1});
    ruleset_.sets.push_back(
        {.key_bytes = static_cast<std::uint8_t>(key_bytes),
         .value_bytes = static_cast<std::uint8_t>(value_bytes),
         .fields = std::move(*fields),
         .changes = (flags & (NFT_SET_TIMEOUT | NFT_SET_EVAL)) != 0,
         .has_state = attributes.has(NFTA_SET_EXPR) || attributes.has(NFTA_SET_EXPRESSIONS)});
}

void Decoder::add_rule(const Name& chain, const netlink::AttributeList& attributes) {
    const auto found = chains_.find(chain);
    if (found == chains_.end()) {
        ruleset_.fault = "has a rule outside any chain";
    } else if (++rule_count_ > max_rules) {
        ruleset_.fault = fmt::format("has more than {} rules", max_rules);
    } else {
        TableScope scope(*this, chain);
        ruleset_.chains[found->second].rules.push_back(
            translate_rule(attributes.nested(NFTA_RULE_EXPRESSIONS), scope));
    }
}

void Decoder::add_elements(const Name& set, const netlink::AttributeList& attributes) {
    const auto found = sets_.find(set);
    if (found == sets_.end()) return;
    attributes.nested(NFTA_SET_ELEM_LIST_ELEMENTS).for_each([&](int, netlink::Bytes element) {
        add_element(found->second, netlink::AttributeList(element));
    });
}

void Decoder::add_element(std::uint32_t index, const netlink::AttributeList& attributes) {
    Set& set = ruleset_.sets[index];
    SetDraft& draft = drafts_[index];
    set.has_state |= attributes.has(NFTA_SET_ELEM_EXPR) || attributes.has(NFTA_SET_ELEM_EXPRESSIONS);
    const std::uint32_t flags = attributes.big_endian(NFTA_SET_ELEM_FLAGS).value_or(0);
    Set::Element element{key_in(attributes, NFTA_SET_ELEM_KEY), key_in(attributes, NFTA_SET_ELEM_KEY_END)};
    if (element.high.empty()) element.high = element.low;

    const netlink::AttributeList value = attributes.nested(NFTA_SET_ELEM_DATA);
    const auto verdict = value.has(NFTA_DATA_VERDICT) ? translate_verdict(value.nested(NFTA_DATA_VERDICT),
                                                                          TableScope(*this, draft.name))
                                                      : step::Verdict{};
    const bool has_key = element.low.size() == set.key_bytes && element.high.size() == set.key_bytes;
    const bool is_end = flags == NFT_SET_ELEM_INTERVAL_END && draft.has_boundaries;
    const bool well_formed = flags == NFT_SET_ELEM_CATCHALL || (has_key && (flags == 0 || is_end));
    // The ends of ranges do not count, but each range has only one, and the first may have one before it.
    const bool fits = is_end ? draft.ends.size() <= max_set_elements : ++element_count_ <= max_set_elements;
    if (!verdict || !well_formed || !fits) {
        set.complete = false;
        return;
    }
    if (*verdict != step::Verdict{}) {
        const auto [place, is_new] = draft.verdicts.emplace(*verdict, set.verdicts.size());
        if (is_new) set.verdicts.push_back(*verdict);
        element.verdict = place->second;
    }
    if (flags == NFT_SET_ELEM_CATCHALL) {
        set.catch_all = element.verdict;
    } else if (is_end) {
        draft.ends.push_back(std::move(element.low));
    } else {
        set.elements.push_back(std::move(element));
    }
}

std::vector<Decoder::Name> Decoder::take_wanted_sets() {
    std::vector<std::uint32_t> starts;
    for (std::uint32_t index = 0; index < ruleset_.chains.size(); ++index) {
        const Chain& chain = ruleset_.chains[index];
        if (chain.filters_forwarded_packets() || chain.follows_fast_path()) starts.push_back(index);
    }
    std::vector<Name> wanted;
    for (const std::uint32_t chain : ruleset_.reachable_from(std::move(starts))) {
        for (const Rule& rule : ruleset_.chains[chain].rules) {
            for (const Step& each : rule.steps) {
                const auto* lookup = std::get_if<step::Lookup>(&each);
                // Of a set that changes by itself, only the verdicts are of use.
                if (lookup == nullptr || (ruleset_.sets[lookup->set].changes && !lookup->decides)) continue;
                SetDraft& draft = drafts_[lookup->set];
                if (!std::exchange(draft.requested, true)) wanted.push_back(draft.name);
            }
        }
    }
    return wanted;
}

bool Decoder::wants_elements(const Name& set) const { return ruleset_.sets[sets_.at(set)].complete; }

Ruleset Decoder::finish() && {
    for (std::size_t index = 0; index < drafts_.size(); ++index) {
        if (drafts_[index].has_boundaries) close_ranges(ruleset_.sets[index], std::move(drafts_[index].ends));
    }
    return std::move(ruleset_);
}

}  // namespace xbabel::firewall
