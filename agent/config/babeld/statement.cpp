#include "statement.hpp"

#include <charconv>
#include <nlohmann/json.hpp>

#include "xbabel/net/text.hpp"

namespace xbabel::config::babeld {

void expect_utf8(const std::string& text, std::string_view place) {
    try {
        static_cast<void>(nlohmann::json(text).dump());
    } catch (const nlohmann::json::type_error&) {
        refuse(place, "text that is not UTF-8; save the file as UTF-8");
    }
}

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
    expect_utf8(word, place_);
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

std::uint32_t Statement::table() {
    const auto table = number(1, 0xffff);
    if (table == 255) reject_value("another table than 255, which holds the machine's own addresses");
    return table;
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
    if (text == "true" || text == "yes" || text == "1") return true;
    if (text == "false" || text == "no" || text == "0") return false;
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
    auto text = word();
    std::ranges::replace(text, '-', ':');
    // babeld widens a MAC address without flipping its universal/local bit, which parse_router_id() does.
    if (std::ranges::count(text, ':') == 5)
        text.insert(text.find(':', text.find(':', text.find(':') + 1) + 1), ":ff:fe");
    const auto id = babel::parse_router_id(text);
    if (!id) reject_value("a router-id of eight bytes, or a MAC address");
    return *id;
}

void Statement::fail(std::string_view reason) const { refuse(place_, reason); }

void Statement::reject_value(std::string_view wanted) const {
    fail(fmt::format("{} needs {}", keyword_, wanted));
}

// A stray word may be a key that has lost its place, perhaps with a slip of the finger in it.
void Statement::reject_keyword(std::initializer_list<std::string_view> known) const {
    const auto hex = static_cast<std::size_t>(
        std::ranges::count_if(keyword_, [](unsigned char c) { return std::isxdigit(c) != 0 || c == ':'; }));
    const bool has_digit = keyword_.find_first_of("0123456789") != std::string::npos;
    if (hex == keyword_.size() || (has_digit && 4 * hex >= 3 * keyword_.size()) ||
        (has_digit && keyword_.size() > 24))
        fail("a word is not understood by babeld at this place; it is not shown, since it may be a key");
    const auto meant = nearest(keyword_, known);
    fail(fmt::format("{} is not understood by babeld at this place{}", excerpt(keyword_),
                     meant ? fmt::format("; did you mean \"{}\"?", *meant) : ""));
}

void Statement::ignore(std::string_view why) {
    if (at_end()) reject_value("a value");
    words_.pop_front();
    warn(fmt::format("{} has no effect: {}", keyword_, why));
}

void Statement::warn(std::string_view message) const {
    warnings_->push_back(net::printable(fmt::format("{}: {}", place_, message)));
}

}  // namespace xbabel::config::babeld
