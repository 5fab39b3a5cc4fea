// One line of a babeld.conf, read word by word.
#pragma once

#include <deque>

#include "../text.hpp"

namespace xbabel::config::babeld {

// JSON cannot hold other bytes, and a name that had them replaced would be another name. Throws Error.
void expect_utf8(const std::string& text, std::string_view place);

class Statement {
public:
    Statement(std::string_view line, std::string place, std::vector<std::string>& warnings);

    bool at_end() const { return words_.empty(); }
    // The next word, which names a statement or a parameter. Messages about its value start with it.
    std::string keyword();

    std::string word();
    std::uint32_t number(std::uint32_t min, std::uint32_t max);
    // One that routes can be written to.
    std::uint32_t table();
    double decimal(double min, double max);
    // Nothing for "auto" or "default".
    std::optional<bool> boolean();
    net::Address address();
    net::Prefix prefix();
    babel::RouterId router_id();

    [[noreturn]] void fail(std::string_view reason) const;
    [[noreturn]] void reject_keyword(std::initializer_list<std::string_view> known) const;
    // Takes the value of a keyword that xbabel has no use for.
    void ignore(std::string_view why);
    void warn(std::string_view message) const;

private:
    [[noreturn]] void reject_value(std::string_view wanted) const;

    std::deque<std::string> words_;
    std::string keyword_;
    std::string place_;
    std::vector<std::string>* warnings_;
};

}  // namespace xbabel::config::babeld
