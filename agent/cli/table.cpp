#include "table.hpp"

#include <fmt/core.h>

#include <ostream>

namespace xbabel::cli {

TextTable::TextTable(std::ostream& out, Row heading) : out_(out), widths_(heading.size()) {
    add(std::move(heading));
}

void TextTable::add(Row row) {
    constexpr std::size_t batch = 10'000;
    for (std::size_t i = 0; i < row.size(); ++i) widths_.at(i) = std::max(widths_.at(i), row[i].size());
    rows_.push_back(std::move(row));
    if (rows_.size() == batch) flush();
}

void TextTable::flush() {
    for (const Row& row : rows_) {
        std::string line;
        for (std::size_t i = 0; i < row.size(); ++i) line += fmt::format("{:{}}", row[i], widths_[i] + 2);
        line.erase(line.find_last_not_of(' ') + 1);
        out_ << line << '\n';
    }
    rows_.clear();
}

}  // namespace xbabel::cli
