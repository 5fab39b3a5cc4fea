#include "xbabel/config/table_names.hpp"

#include <charconv>
#include <fstream>
#include <set>
#include <sstream>

#include "text.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::config {
namespace {

std::optional<std::uint32_t> table_number(std::string_view text) {
    const bool is_hex = text.starts_with("0x");
    const char* end = text.data() + text.size();
    std::uint32_t table = 0;
    const char* stop = std::from_chars(text.data() + (is_hex ? 2 : 0), end, table, is_hex ? 16 : 10).ptr;
    return stop == end && table != 0 ? std::optional(table) : std::nullopt;
}

}  // namespace

TableNames::TableNames(const std::vector<std::filesystem::path>& folders) {
    for (const auto& folder : folders) {
        read(folder / "rt_tables");
        std::error_code absent;
        std::set<std::filesystem::path> parts;
        for (const auto& entry : std::filesystem::directory_iterator(folder / "rt_tables.d", absent)) {
            if (entry.path().extension() == ".conf") parts.insert(entry.path());
        }
        for (const auto& part : parts) read(part);
    }
}

void TableNames::read(const std::filesystem::path& file) {
    std::ifstream lines(file);
    for (std::string line; std::getline(lines, line);) {
        std::string number;
        std::string name;
        std::istringstream(line.substr(0, line.find('#'))) >> number >> name;
        const auto table = table_number(number);
        if (!table || name.empty()) continue;
        tables_[name] = *table;
        names_[*table] = name;
    }
}

std::optional<std::uint32_t> TableNames::find(const std::string& text) const {
    const auto named = tables_.find(text);
    return named == tables_.end() ? table_number(text) : named->second;
}

std::string TableNames::name_of(std::uint32_t table) const {
    const auto named = names_.find(table);
    return named == names_.end() ? std::to_string(table) : net::printable(named->second);
}

std::string TableNames::complaint_about(const std::string& text) const {
    std::vector<std::string_view> known;
    known.reserve(tables_.size());
    for (const auto& [name, table] : tables_) known.emplace_back(name);
    return fmt::format("{} is neither a table's number nor a name in /etc/iproute2/rt_tables; {}",
                       excerpt(text), suggestion(text, known));
}

}  // namespace xbabel::config
