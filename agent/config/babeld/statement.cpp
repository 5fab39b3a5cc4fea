#include "statement.hpp"

#include <charconv>

#include "xbabel/net/text.hpp"

namespace xbabel::config::babeld {

Statement::Statement(std::string_view line, std::string place, std::vector<std::string>& warnings)
    : place_(std::move(place)), warnings_(&warnings) {
    std::string text(line);
    for (std::size_t at = 0; (at = text.find("\u00a0", at)) != std::string::npos;) text.replace(at, 2, "  ");
    for (std::size_t i = 0; (i = text.find_first_not_of(" \t", i)) != std::string::npos && text[i] != '#';) {
        if (text[i] != '"') {
            const auto end = text.find_first_of(" \t#", i);
            words_.push_back(text.substr(i, end - i));
            i = end;
            continue;
        }
        std::string& word = words_.emplace_back();
        for (++i; i < text.size() && text[i] != '"'; ++i) {
            if (text[i] == '\\' && i + 1 < text.size()) ++i;
            word += text[i];
        }
        if (i++ == text.size()) fail("a string that lacks its closing quote");
    }
}

std::string Statement::keyword() { return keyword_ = word(); }

std::string Statement::word() {
    if (at_end()) reject_value("a value");
    auto word = std::move(words_.front());
    words_.pop_front();
    return word;
}

std::uint32_t Statement::number(std::uint32_t min, std::uint32_t max) {
    const auto text = word();
    char* end = nullptr;
    const auto value = std::strtoll(text.c_str(), &end, 0);  // as in babeld, 0x is hexadecimal and 0 octal
    if (text.empty() || *end != '\0' || value < min || value > max) {
        reject_value(fmt::format("a whole number from {} to {}", min, max));
    }
    return static_cast<std::uint32_t>(value);
}

double Statement::decimal(double min, double max) {
    const auto text = word();
    const char* end = text.data() + text.size();
    double value = -1;
    const bool is_number = std::from_chars(text.data(), end, value, std::chars_format::fixed).ptr == end;
    if (is_number && value >= min && value <= max) return value;
    reject_value(fmt::format("a number from {} to {}, with a point before any fraction", min, max));
}

std::optional<bool> Statement::boolean() {
    const auto text = word();
    if (text == "true" || text == "yes") return true;
    if (text == "false" || text == "no") return false;
    if (text != "auto" && text != "default") reject_value("true, false or auto");
    return std::nullopt;
}

net::Address Statement::address() {
    const auto address = net::Address::parse(word());
    if (!address) reject_value("an address");
    return *address;
}

net::Prefix Statement::prefix() {
    const auto text = word();
    const auto prefix = net::Prefix::parse(text == "default" ? "::/0" : text);
    if (!prefix) reject_value("a prefix");
    return *prefix;
}

babel::RouterId Statement::router_id() {
    const auto id = babel::parse_router_id(word());
    if (!id) reject_value("a router-id of eight bytes, or a MAC address");
    return *id;
}

void Statement::fail(std::string_view reason) const { refuse(place_, reason); }

void Statement::reject_value(std::string_view wanted) const {
    fail(fmt::format("{} needs {}", keyword_, wanted));
}

void Statement::reject_keyword() const {
    // A stray word may be a key that has lost its place.
    const bool is_harmless =
        std::ranges::none_of(keyword_, [](char c) { return c >= '0' && c <= '9'; }) && !parse_hex(keyword_);
    fail(fmt::format("{} is not understood by babeld at this place",
                     is_harmless ? excerpt(keyword_) : "a word"));
}

void Statement::ignore(std::string_view why) {
    word();
    warn(fmt::format("{} has no effect: {}", keyword_, why));
}

void Statement::warn(std::string_view message) const {
    warnings_->push_back(net::printable(fmt::format("{}: {}", place_, message)));
}

}  // namespace xbabel::config::babeld
