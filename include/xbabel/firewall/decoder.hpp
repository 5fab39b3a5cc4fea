// Builds a Ruleset from the messages of nftables' dumps, without I/O.
#pragma once

#include <map>
#include <set>
#include <tuple>

#include "xbabel/firewall/ruleset.hpp"
#include "xbabel/netlink/message.hpp"

namespace xbabel::firewall {

class Decoder {
public:
    // A family, a table, and a chain or set in it.
    using Name = std::tuple<std::uint8_t, std::string, std::string>;

    // Takes tables, chains, sets, rules and elements, in that order. What is malformed holds packets back.
    void add(const nlmsghdr& message);

    // The sets that forwarded packets may meet and that no earlier call returned. The elements of a verdict
    // map can lead to more of them.
    std::vector<Name> take_wanted_sets();
    // False once the ruleset has a fault, which holds back all packets whatever follows.
    bool wants_more() const { return ruleset_.fault.empty(); }
    // False once the set's further elements would be ignored.
    bool wants_elements(const Name& set) const;

    Ruleset finish() &&;

private:
    struct SetDraft {
        Name name;
        bool has_boundaries = false;  // each range comes as two elements: its start, and the key after it
        bool requested = false;
        std::vector<std::string> ends;
        std::map<step::Verdict, std::uint32_t> verdicts;
    };
    class TableScope;

    void add_chain(const Name& name, const netlink::AttributeList& attributes);
    void add_set(const Name& name, const netlink::AttributeList& attributes);
    void add_rule(const Name& chain, const netlink::AttributeList& attributes);
    void add_elements(const Name& set, const netlink::AttributeList& attributes);
    void add_element(std::uint32_t index, const netlink::AttributeList& attributes);

    Ruleset ruleset_;
    std::set<std::pair<std::uint8_t, std::string>> tables_;
    std::map<Name, std::uint32_t> chains_;
    std::map<Name, std::uint32_t> sets_;
    std::vector<SetDraft> drafts_;  // parallel to ruleset_.sets
    std::size_t rule_count_ = 0;
    std::size_t element_count_ = 0;
};

}  // namespace xbabel::firewall
