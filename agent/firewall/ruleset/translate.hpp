// Translates the kernel's expressions into steps. This is an allow-list: whatever it does not know becomes
// an Effect, which holds back the packets that reach it.
#pragma once

#include <netinet/in.h>
// The C library's header must come first, or the kernel's defines the same types again.
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>

#include "xbabel/firewall/ruleset.hpp"
#include "xbabel/netlink/message.hpp"

namespace xbabel::firewall {

// The chains and sets of the table that a rule is in.
class Scope {
public:
    virtual ~Scope() = default;
    virtual std::uint8_t family() const = 0;
    virtual std::optional<std::uint32_t> find_chain(const std::string& name) const = 0;
    virtual std::optional<std::uint32_t> find_set(const std::string& name) const = 0;
    virtual Set& set(std::uint32_t index) = 0;
};

Rule translate_rule(const netlink::AttributeList& expressions, Scope& scope);
// From the attributes NFTA_VERDICT_*. Nothing if it is malformed.
std::optional<step::Verdict> translate_verdict(const netlink::AttributeList& verdict, const Scope& scope);

// A match or target of iptables. `options` is the C structure that its kernel module takes.
struct Extension {
    std::string name;
    std::uint32_t revision = 0;
    netlink::Bytes options;
};

// These append to the rule. They return false for an extension that is not known.
bool translate_match(const Extension& match, Rule& rule);
bool translate_target(const Extension& target, Rule& rule);

template <typename T>
Constant constant_of(const T& value) {
    return netlink::value_of<Constant>(netlink::bytes_of(value));
}

inline step::Effect reading_of_counters() {
    return {"reads the connection's counters", step::Effect::Kind::both_directions};
}

// A name, and the words that a status message has for it.
using Phrase = std::pair<std::string_view, const char*>;

inline const char* phrase_for(std::string_view name, std::span<const Phrase> phrases) {
    const auto found = std::ranges::find(phrases, name, &Phrase::first);
    return found == phrases.end() ? nullptr : found->second;
}

}  // namespace xbabel::firewall
