#include "setup.hpp"

#include <sstream>

#include "xbabel/net/text.hpp"

namespace xbabel::config::babeld {

void Setup::warn(std::string_view place, std::string_view message) {
    warnings.push_back(net::printable(fmt::format("{}: {}", place, message)));
}

void read_statements(const std::string& text, const std::filesystem::path& file, Setup& setup) {
    std::istringstream lines(text);
    std::size_t number = 0;
    for (std::string line; std::getline(lines, line);) {
        ++number;
        if (!trimmed(line).empty())
            setup.lines.push_back({line, fmt::format("{}:{}", file.string(), number)});
    }
}

std::string quoted(std::string_view word) {
    std::string text = "\"";
    for (const char c : word) {
        if (c == '"' || c == '\\') text += '\\';
        text += c;
    }
    return text + '"';
}

}  // namespace xbabel::config::babeld
